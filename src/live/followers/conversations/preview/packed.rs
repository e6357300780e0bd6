//! A row shows one message and counts the others, so it holds most of them packed end to end.
//!
//! They go back into the window before any step but that of a newer message. Until then nothing
//! can change them, so each is unread and mentions nobody.

use std::{mem, ops::Range};

use super::{MOST_HELD, Preview, SPARE};
use crate::{
    live::{
        engine::Input,
        followers::window::{BEGINNING, END},
    },
    model::{Body, Encryption, Event, Payload, Post, Text, Timetoken},
};

/// So many more than [`MOST_HELD`] may gather, so that not every message unpacks a busy channel.
const SLACK: usize = 25;
/// Doubling would leave a third of the room empty.
const GROWTH_DIVISOR: usize = 8;

struct Item {
    timetoken: Timetoken,
    /// Where its publisher begins. Its send key and then its text follow.
    start: u32,
    publisher_length: u16,
    key_length: u8,
    encryption: Encryption,
}

impl Item {
    fn publisher(&self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.publisher_length)
    }

    fn key(&self) -> Range<usize> {
        self.publisher().end..self.publisher().end + usize::from(self.key_length)
    }
}

#[derive(Default)]
pub(super) struct Packed {
    /// Oldest first.
    items: Vec<Item>,
    strings: String,
}

impl Packed {
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn oldest(&self) -> Timetoken {
        self.items.first().map_or(END, |oldest| oldest.timetoken)
    }

    fn newest(&self) -> Timetoken {
        self.items.last().map_or(BEGINNING, |newest| newest.timetoken)
    }

    pub(super) fn contains(&self, message: Timetoken) -> bool {
        self.items.binary_search_by_key(&message, |item| item.timetoken).is_ok()
    }

    pub(super) fn sends(&self) -> impl Iterator<Item = (Timetoken, &str)> {
        self.items.iter().map(|item| (item.timetoken, &self.strings[item.publisher()]))
    }

    fn has_send(&self, key: &str) -> bool {
        self.items.iter().any(|item| self.strings.as_bytes()[item.key()] == *key.as_bytes())
    }

    /// Takes only a plain text that nobody has acted on.
    fn push(&mut self, post: &Post) -> Option<()> {
        let Post {
            timetoken,
            publisher: Some(publisher),
            payload: Payload::Text(Text { markup, trimmings: None }),
            event: None,
            encryption,
            meta: None,
            send_key,
            custom_type: None,
            actions,
        } = post
        else {
            return None;
        };
        if !actions.is_empty() {
            return None;
        }
        let parts = [publisher.as_str(), send_key.as_deref().unwrap_or_default(), markup];
        let item = Item {
            timetoken: *timetoken,
            start: self.strings.len().try_into().ok()?,
            publisher_length: parts[0].len().try_into().ok()?,
            key_length: parts[1].len().try_into().ok()?,
            encryption: *encryption,
        };
        let length = parts.iter().map(|part| part.len()).sum();
        if self.strings.capacity() - self.strings.len() < length {
            self.strings.reserve_exact(length + self.strings.len() / GROWTH_DIVISOR);
            self.items.reserve_exact(1 + self.items.len() / GROWTH_DIVISOR);
        }
        self.strings.extend(parts);
        self.items.push(item);
        Some(())
    }

    fn posts(&self) -> impl Iterator<Item = Post> {
        let later_starts = self.items.iter().skip(1).map(|item| item.start as usize);
        self.items.iter().zip(later_starts.chain([self.strings.len()])).map(|(item, end)| {
            let text = Text { markup: self.strings[item.key().end..end].into(), trimmings: None };
            let publisher = Some(self.strings[item.publisher()].into());
            Post {
                encryption: item.encryption,
                send_key: (item.key_length > 0).then(|| self.strings[item.key()].into()),
                ..Post::new(item.timetoken, publisher, Payload::Text(text))
            }
        })
    }
}

impl Preview {
    pub(super) fn unpack_for(&mut self, input: Input) {
        let is_newer = |post: &Post| {
            post.timetoken > self.packed.newest()
                && !post.send_key.as_ref().is_some_and(|key| self.packed.has_send(key))
        };
        let has_room = self.held() < MOST_HELD + SLACK;
        let may_touch_them = match input {
            Input::Event(Event { body: Body::Message(post), .. }) => !has_room || !is_newer(post),
            Input::Event(Event { body, .. }) => matches!(body, Body::Action { .. }),
            _ => true,
        };
        if may_touch_them {
            self.unpack();
        }
    }

    pub(super) fn unpack(&mut self) {
        mem::take(&mut self.packed).posts().for_each(|post| self.window.on_post(post));
        self.window.take_changes().for_each(drop);
    }

    /// The spare messages stay in the window, and so do those that the cache has yet to be told of.
    pub(super) fn pack(&mut self) {
        let mut shown = self.window.posts(..).rev().filter(|post| self.rules.is_shown(post));
        let spare = shown.nth(SPARE - 1).map_or(BEGINNING, |spare| spare.timetoken);
        let before = self.glimpses.iter().fold(spare, |before, it| before.min(it.untold_from));
        drop(shown);
        let mut after = self.position.after.max(self.packed.newest());
        while let Some((timetoken, is_packed)) = self.pack_next(after, before) {
            if is_packed {
                self.window.take_out(timetoken);
            }
            after = timetoken;
        }
        self.window.take_changes().for_each(drop);
        self.window.shrink();
    }

    fn pack_next(&mut self, after: Timetoken, before: Timetoken) -> Option<(Timetoken, bool)> {
        let post = self.window.posts(after.next()..).next().filter(|it| it.timetoken < before)?;
        Some((post.timetoken, self.rules.is_news(post) && self.packed.push(post).is_some()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn post(at: u64, markup: &str, send_key: Option<&str>) -> Post {
        let text = Payload::Text(Text { markup: markup.into(), trimmings: None });
        let send_key = send_key.map(Into::into);
        Post { send_key, ..Post::new(Timetoken(at), Some("zoë".into()), text) }
    }

    #[test]
    fn what_is_packed_comes_back_whole() {
        let secret = Post { encryption: Encryption::Undecryptable, ..post(2, "", None) };
        let posts = [post(1, "grüße 👍", Some("a/zoë/b")), secret, post(3, "last", Some("c"))];
        let mut packed = Packed::default();
        assert!(posts.iter().all(|post| packed.push(post).is_some()));
        assert_eq!(packed.posts().collect::<Vec<_>>(), posts);
        assert!(packed.has_send("c") && !packed.has_send("a"));
    }

    #[test]
    fn what_would_not_come_back_whole_is_left_alone() {
        let typed = Post { custom_type: Some("poll".into()), ..post(1, "x", None) };
        let mut packed = Packed::default();
        for post in [typed, post(2, "x", Some(&"k".repeat(256)))] {
            assert_eq!(packed.push(&post), None);
        }
        assert_eq!((packed.len(), &*packed.strings), (0, ""));
    }
}
