//! Completing `@` and `#`.

use std::ops::Range;

use unicode_segmentation::UnicodeSegmentation;

use super::draft::Draft;
use crate::{
    awaitable::awaitable,
    chat::entities::{channel::Channel, user::User},
    conventions::{INTERNAL, is_internal_channel},
    model::{Error, ErrorKind, Filter, FilterField, Link, Result, check_page_size},
};

/// A user or channel that what is being typed could stand for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Suggestion {
    start: usize,
    typed: String,
    label: String,
    link: Link,
}

impl Suggestion {
    /// The part of the text that it would replace, its `@` or `#` included.
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.typed.len()
    }

    /// What would stand there: the `@` or `#`, and the name.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The user or channel.
    pub fn link(&self) -> &Link {
        &self.link
    }
}

impl Draft {
    /// Completes the word at the cursor, if it is `@` or `#` and the start of a name.
    ///
    /// It takes one request, and none for any other word. `@` finds the channel's members, or in a
    /// thread those of its parent. `#` needs a keyset that allows listing all channels.
    pub fn suggestions(&self, cursor: usize) -> GetSuggestions {
        let word = self
            .check(&(cursor..cursor))
            .map(|()| self.word_at(cursor).map(|word| (word.start, self.text()[word].to_owned())));
        GetSuggestions { channel: self.channel.clone(), word, limit: 10, all_users: false }
    }

    /// Puts a suggestion's label and link in place of what was typed. Fails with
    /// [`Conflict`](ErrorKind::Conflict) if that has changed since.
    pub fn insert_suggested_mention(&mut self, suggestion: &Suggestion) -> Result<()> {
        let range = suggestion.range();
        if self.text().get(range.clone()) != Some(&suggestion.typed)
            || self.word_at(range.end) != Some(range.clone())
        {
            return Err(Error::new(
                ErrorKind::Conflict,
                "the text has changed since this was suggested",
            ));
        }
        let mut changed = self.clone();
        changed.splice(range.clone(), &suggestion.label)?;
        changed.add_mention(
            range.start..range.start + suggestion.label.len(),
            suggestion.link.clone(),
        )?;
        *self = changed;
        Ok(())
    }

    fn word_at(&self, cursor: usize) -> Option<Range<usize>> {
        let text = self.text();
        let start = text[..cursor].trim_end_matches(|c: char| !c.is_whitespace()).len();
        let name = text[start..].strip_prefix(['@', '#'])?;
        // A letter's combining marks go with it.
        let letters = name
            .graphemes(true)
            .take_while(|letter| letter.starts_with(|c: char| c.is_alphanumeric() || c == '-'));
        let end = start + 1 + letters.map(str::len).sum::<usize>();
        let is_linked =
            self.rich.links.iter().any(|(link, _)| link.start < end && start < link.end);
        (end > start + 1 && cursor <= end && !is_linked).then_some(start..end)
    }
}

/// See [`Draft::suggestions`].
#[must_use = "does nothing until awaited"]
#[derive(Debug)]
pub struct GetSuggestions {
    channel: Channel,
    /// Where it starts, and its text.
    word: Result<Option<(usize, String)>>,
    limit: usize,
    all_users: bool,
}

impl GetSuggestions {
    /// The most to give, from 1 to 100. Default: 10.
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Makes `@` find any user, which needs a keyset that allows listing them all.
    pub fn all_users(self) -> Self {
        Self { all_users: true, ..self }
    }

    async fn run(self) -> Result<Vec<Suggestion>> {
        check_page_size(self.limit)?;
        let Some((start, typed)) = self.word.clone()? else { return Ok(Vec::new()) };
        let (sigil, name) = typed.split_at(1);
        let found =
            if sigil == "#" { self.channels(name).await? } else { self.users(name).await? };
        let suggest = |(name, link)| Suggestion {
            start,
            typed: typed.clone(),
            label: format!("{sigil}{name}"),
            link,
        };
        Ok(found.into_iter().map(suggest).collect())
    }

    async fn channels(&self, name: &str) -> Result<Vec<(String, Link)>> {
        let page = self
            .channel
            .chat
            .get_channels()
            .filter(begins_with(Filter::name, name))
            .limit(self.limit)
            .count(false)
            .await?;
        let is_shown = |channel: &&Channel| {
            !is_internal_channel(channel.id().as_str()) && channel.kind() != Some(INTERNAL)
        };
        Ok(page
            .items()
            .iter()
            .filter(is_shown)
            .filter_map(|channel| Some((channel.name()?.to_owned(), Link::channel(channel))))
            .collect())
    }

    async fn users(&self, name: &str) -> Result<Vec<(String, Link)>> {
        let chat = &self.channel.chat;
        let named = |user: &User| Some((user.name()?.to_owned(), Link::user(user)));
        if self.all_users {
            let page = chat
                .get_users()
                .filter(begins_with(Filter::name, name))
                .limit(self.limit)
                .count(false)
                .await?;
            return Ok(page.items().iter().filter_map(named).collect());
        }
        let parent = self.channel.thread_parent().map(|(parent, _)| chat.channel(parent));
        let members = parent.as_ref().unwrap_or(&self.channel).get_members();
        let page = members
            .filter(begins_with(|| Filter::user().name(), name))
            .limit(self.limit)
            .count(false)
            .await?;
        Ok(page.items().iter().filter_map(|member| named(member.user())).collect())
    }
}

awaitable!(GetSuggestions -> Vec<Suggestion>);

/// Whether the service ignores case is not documented, and people type names in lower case.
fn begins_with(field: fn() -> FilterField, typed: &str) -> Filter {
    let mut letters = typed.chars();
    let capitalised: String =
        letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect();
    field().starts_with(typed).or(field().starts_with(&capitalised))
}
