//! Completing `@` and `#`.

use std::ops::Range;

use unicode_segmentation::UnicodeSegmentation;

use super::{
    draft::Draft,
    names::{Typed, is_letter},
};
use crate::{
    awaitable::awaitable,
    chat::entities::{channel::Channel, user::User},
    conventions::{INTERNAL, is_internal_channel},
    model::{Error, ErrorKind, Filter, FilterField, Link, MAX_PAGE_SIZE, Result, check_page_size},
    rest::objects::ListRequest,
};

/// After so many words or characters, an `@` is taken to have been left behind.
const MOST_WORDS: usize = 4;
const MOST_CHARS: usize = 64;
/// The most pages of names to look through, after the first.
const MOST_PAGES: usize = 3;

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
    /// Suggests users or channels for the `@` or `#` at the cursor, which is a byte offset.
    ///
    /// `@` finds the channel's members, or in a thread those of its conversation. `#` finds
    /// channels. What follows the sign must match the start of any word of a name. It may run on
    /// over spaces and punctuation for four words. So `@stone` and `@mary s` both find "Mary
    /// Stone", and `@park` finds "kim.park". Letter case does not matter, but accents do. A name
    /// that matches as a whole comes first, and then names that begin with the typed text.
    ///
    /// It takes one request, or none if the cursor is not at such a sign. If over 100 names contain
    /// the typed letters, up to three more requests look for them at the start of a name, after a
    /// space, and after one of `_ . - ' (`.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # chat.create_user("mary").name("Mary Stone").await?;
    /// # room.add_members(["mary"]).await?;
    /// let mut draft = room.draft();
    /// draft.update("Hi @sto");
    /// let found = draft.suggestions(7).await?;
    /// draft.insert_suggested_mention(&found[0])?;
    /// assert_eq!(draft.text(), "Hi @Mary Stone");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the cursor is outside the text or inside a character, or the limit is
    ///   not from 1 to 100.
    /// - `AccessDenied` if the user may not list the members, or for `#` if the keyset disallows
    ///   Get All Channel Metadata.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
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
        let opens = |at: &usize| *at == 0 || text[..*at].ends_with(char::is_whitespace);
        let sigils = text[..text.ceil_char_boundary(cursor + 1)].rmatch_indices(['@', '#']);
        let start = sigils.map(|(at, _)| at).find(opens)?;
        let end = end_of_word(text, cursor.max(start + 1));
        let name = &text[start + 1..end];
        let may_be_name = name.chars().count() <= MOST_CHARS
            && name.split(' ').count() <= MOST_WORDS
            && name.contains(char::is_alphanumeric)
            && !name.starts_with(char::is_whitespace)
            && !name.contains('\n')
            && !name.ends_with([',', ';', ':', '!', '?']);
        let is_linked =
            self.rich.links.iter().any(|(link, _)| link.start < end && start < link.end);
        (may_be_name && !is_linked).then_some(start..end)
    }
}

/// Punctuation belongs to a word if a letter follows it, as in `kim.park`.
fn end_of_word(text: &str, from: usize) -> usize {
    if text[..from].ends_with(char::is_whitespace) {
        return from;
    }
    let (mut end, mut rest) = (from, text[from..].grapheme_indices(true).peekable());
    while let Some((at, next)) = rest.next() {
        let joins = ["-", "_", ".", "'"].contains(&next)
            && rest.peek().is_some_and(|(_, after)| is_letter(after));
        if !is_letter(next) && !joins {
            break;
        }
        end = from + at + next.len();
    }
    end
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
        let name = &Typed::new(name);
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

    async fn channels(&self, typed: &Typed) -> Result<Vec<(String, Link)>> {
        let named = |channel: &Channel| {
            let is_shown =
                !is_internal_channel(channel.id().as_str()) && channel.kind() != Some(INTERNAL);
            Some((channel.name().filter(|_| is_shown)?.to_owned(), Link::channel(channel)))
        };
        self.search(typed, || self.channel.chat.get_channels(), Filter::name, named).await
    }

    async fn users(&self, typed: &Typed) -> Result<Vec<(String, Link)>> {
        let chat = &self.channel.chat;
        let named = |user: &User| Some((user.name()?.to_owned(), Link::user(user)));
        if self.all_users {
            return self.search(typed, || chat.get_users(), Filter::name, named).await;
        }
        let parent = self.channel.thread_parent().map(|(parent, _)| chat.channel(parent));
        let members = || parent.as_ref().unwrap_or(&self.channel).get_members();
        self.search(typed, members, || Filter::user().name(), |member| named(member.user())).await
    }

    /// Reads a page of all that may fit. If that is not enough, it goes on with a narrower filter.
    async fn search<T: Send + 'static>(
        &self,
        typed: &Typed,
        list: impl Fn() -> ListRequest<T>,
        field: fn() -> FilterField,
        named: impl Fn(&T) -> Option<(String, Link)>,
    ) -> Result<Vec<(String, Link)>> {
        let Some((wide, narrow)) = typed.anywhere(field).zip(typed.at_word_starts(field)) else {
            return Ok(Vec::new());
        };
        let request = |filter| list().filter(filter).limit(MAX_PAGE_SIZE).count(false);
        let mut found: Vec<(_, (String, Link))> = Vec::new();
        let mut next = request(wide);
        for narrowed in 0..=MOST_PAGES {
            let page = next.await?;
            for candidate in page.items().iter().filter_map(&named) {
                if found.iter().all(|(_, (_, link))| *link != candidate.1) {
                    found.extend(typed.rank(&candidate.0).map(|rank| (rank, candidate)));
                }
            }
            next = match page.next().filter(|_| page.items().len() == MAX_PAGE_SIZE) {
                Some(_) if narrowed == 0 => request(narrow.clone()),
                Some(cursor) if found.len() < self.limit => {
                    request(narrow.clone()).page(cursor.clone())
                }
                _ => break,
            };
        }
        found.sort_by_key(|(rank, _)| *rank);
        Ok(found.into_iter().map(|(_, named)| named).take(self.limit).collect())
    }
}

awaitable!(GetSuggestions -> Vec<Suggestion>);
