//! Links within a message's text.

use std::{collections::BTreeSet, ops::Range};

use serde::{Deserialize, Serialize};

use super::{ChannelId, UserId};

/// What a part of a text points to. **Whoever sent the message chose it**, and its label may lie.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Link {
    /// A mention of a user.
    User(UserId),
    /// A reference to a channel.
    Channel(ChannelId),
    /// Any other target. Check its [`scheme`](Self::scheme) before opening it.
    Url(String),
}

impl Link {
    /// A mention of this user.
    pub fn user(id: impl Into<UserId>) -> Self {
        Self::User(id.into())
    }

    /// A reference to this channel.
    pub fn channel(id: impl Into<ChannelId>) -> Self {
        Self::Channel(id.into())
    }

    /// A link to this address.
    pub fn url(url: impl Into<String>) -> Self {
        Self::Url(url.into())
    }

    /// The scheme of a URL in lower case, as a browser would read it. `None` for any other link, and
    /// for an address that is not absolute.
    ///
    /// ```
    /// # use pubnub_chat::Link;
    /// assert_eq!(Link::url("https://example.com").scheme().as_deref(), Some("https"));
    /// assert_eq!(Link::url(" Java\tScript:alert(1)").scheme().as_deref(), Some("javascript"));
    /// ```
    pub fn scheme(&self) -> Option<String> {
        let Self::Url(url) = self else { return None };
        Some(crate::host::Url::parse(url).ok()?.scheme)
    }
}

/// A run of text, which is either plain or the label of one link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Element {
    text: String,
    link: Option<Link>,
}

impl Element {
    /// What to show. It may hold control characters.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// What it points to.
    pub fn link(&self) -> Option<&Link> {
        self.link.as_ref()
    }
}

/// Plain text, and links on parts of it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<StoredRun>", into = "Vec<StoredRun>")]
pub(crate) struct RichText {
    pub(crate) text: String,
    /// In order, on character boundaries, none empty and no two overlapping.
    pub(crate) links: Vec<(Range<usize>, Link)>,
}

impl RichText {
    pub(crate) fn plain(text: impl Into<String>) -> Self {
        Self { text: text.into(), links: Vec::new() }
    }

    /// Adds a link, or says why `range` cannot have one.
    pub(crate) fn add_link(&mut self, range: Range<usize>, link: Link) -> Result<(), &'static str> {
        match self.text.get(range.clone()) {
            None => return Err("is not within the text, on character boundaries"),
            Some("") => return Err("is empty"),
            Some(_) => {}
        }
        let at = self.links.partition_point(|(other, _)| other.end <= range.start);
        if self.links.get(at).is_some_and(|(next, _)| next.start < range.end) {
            return Err("overlaps another link");
        }
        self.links.insert(at, (range, link));
        Ok(())
    }

    pub(crate) fn mentions(&self, user: &UserId) -> bool {
        self.links.iter().any(|(_, link)| matches!(link, Link::User(linked) if linked == user))
    }

    /// Each once, in the order of their ids.
    pub(crate) fn mentioned(&self) -> BTreeSet<UserId> {
        let user =
            |link: &Link| if let Link::User(user) = link { Some(user.clone()) } else { None };
        self.links.iter().filter_map(|(_, link)| user(link)).collect()
    }

    pub(crate) fn elements(&self) -> Vec<Element> {
        let (mut elements, mut done) = (Vec::new(), 0);
        let mut push = |text: &str, link| {
            elements.extend((!text.is_empty()).then(|| Element { text: text.to_owned(), link }));
        };
        for (range, link) in &self.links {
            push(&self.text[done..range.start], None);
            push(&self.text[range.clone()], Some(link.clone()));
            done = range.end;
        }
        push(&self.text[done..], None);
        elements
    }
}

/// How the cache holds a [`RichText`]. It has no offsets, which damage could leave out of range.
#[derive(Serialize, Deserialize)]
enum StoredRun {
    Plain(String),
    User(String, UserId),
    Channel(String, ChannelId),
    Url(String, String),
}

impl From<RichText> for Vec<StoredRun> {
    fn from(rich: RichText) -> Self {
        let run = |Element { text, link }| match link {
            None => StoredRun::Plain(text),
            Some(Link::User(id)) => StoredRun::User(text, id),
            Some(Link::Channel(id)) => StoredRun::Channel(text, id),
            Some(Link::Url(url)) => StoredRun::Url(text, url),
        };
        rich.elements().into_iter().map(run).collect()
    }
}

impl From<Vec<StoredRun>> for RichText {
    fn from(runs: Vec<StoredRun>) -> Self {
        let mut rich = Self::default();
        for run in runs {
            let (text, link) = match run {
                StoredRun::Plain(text) => (text, None),
                StoredRun::User(text, id) => (text, Some(Link::User(id))),
                StoredRun::Channel(text, id) => (text, Some(Link::Channel(id))),
                StoredRun::Url(text, url) => (text, Some(Link::Url(url))),
            };
            let range = rich.text.len()..rich.text.len() + text.len();
            rich.text.push_str(&text);
            rich.links.extend(link.filter(|_| !range.is_empty()).map(|link| (range, link)));
        }
        rich
    }
}
