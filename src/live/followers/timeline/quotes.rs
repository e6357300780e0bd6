//! Which of the messages that a timeline's rows quote are deleted.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::{
    live::{
        engine::{Input, OwnWrite},
        followers::{
            conversations::rules::Rules,
            window::{PostChange, Window},
        },
    },
    model::{Action, ActionKind, Body, Event, Payload, Post, Quoted, Timetoken},
};

#[derive(Default)]
pub(super) struct Quotes {
    originals: BTreeMap<Timetoken, Original>,
    /// The originals that may have changed since the last [`Self::settle`].
    in_doubt: Vec<Timetoken>,
}

struct Original {
    quoted_by: BTreeSet<Timetoken>,
    last_known: Known,
    is_deleted: bool,
}

enum Known {
    Nothing,
    /// The deletions that were heard of a message that has never been held. Its author is unknown.
    Deletions(Box<Post>),
    Post(Arc<Post>),
    Erased,
}

/// A forward keeps its quote, whose original is on another channel.
fn quote_in(post: &Post) -> Option<&Quoted> {
    let trimmings = post.text()?.trimmings();
    trimmings.quote.as_ref().filter(|_| trimmings.original_channel.is_none())
}

impl Original {
    fn on_deletion(&mut self, added: bool, action: &Action) {
        if matches!(self.last_known, Known::Nothing) {
            self.last_known =
                Known::Deletions(Post::new(action.message, None, Payload::Other).into());
        }
        match &mut self.last_known {
            Known::Deletions(post) => drop(post.apply(added, action)),
            Known::Post(post) => drop(Arc::make_mut(post).apply(added, action)),
            Known::Nothing | Known::Erased => {}
        }
    }
}

impl Quotes {
    /// Takes the news of originals, which may lie outside the window.
    pub(super) fn step(&mut self, input: Input) {
        match input {
            Input::Event(Event { body: Body::Action { added, action }, .. })
            | Input::Write(_, OwnWrite::Action { added, action, .. }) => {
                if action.kind == ActionKind::Delete
                    && let Some(original) = self.originals.get_mut(&action.message)
                {
                    original.on_deletion(*added, action);
                    self.in_doubt.push(action.message);
                }
            }
            Input::Write(_, OwnWrite::Erased(_, message)) => {
                if let Some(original) = self.originals.get_mut(message) {
                    original.last_known = Known::Erased;
                    self.in_doubt.push(*message);
                }
            }
            // The window reads its own again. Any other may have been restored unheard.
            Input::Covered { first: false, .. } | Input::Reread => {
                for original in self.originals.values_mut() {
                    if !matches!(original.last_known, Known::Erased) {
                        original.last_known = Known::Nothing;
                    }
                }
                self.doubt_all();
            }
            _ => {}
        }
    }

    /// The window's bounds have moved, or more of it is confirmed.
    pub(super) fn doubt_all(&mut self) {
        self.in_doubt.extend(self.originals.keys());
    }

    pub(super) fn on_change(&mut self, change: &PostChange) {
        let Some(post) = change.post() else { return };
        if self.originals.contains_key(&post.timetoken) {
            self.in_doubt.push(post.timetoken);
        }
        let Some(&Quoted { timetoken: quoted, .. }) = quote_in(post) else { return };
        let original = self.originals.entry(quoted).or_insert_with(|| Original {
            quoted_by: BTreeSet::new(),
            last_known: Known::Nothing,
            is_deleted: false,
        });
        if change.after.is_some() {
            original.quoted_by.insert(post.timetoken);
            self.in_doubt.push(quoted);
        } else if original.quoted_by.remove(&post.timetoken) && original.quoted_by.is_empty() {
            self.originals.remove(&quoted);
        }
    }

    /// Adds the rows whose quotes have changed to `touched`. A window that `is_whole` lacks only
    /// what has been erased.
    pub(super) fn settle(
        &mut self,
        window: &Window,
        is_whole: bool,
        rules: &dyn Rules,
        touched: &mut Vec<Timetoken>,
    ) {
        for at in self.in_doubt.drain(..) {
            let Some(original) = self.originals.get_mut(&at) else { continue };
            match window.get(at) {
                Some(post) => original.last_known = Known::Post(post.clone()),
                None if is_whole && window.spans(at) && !window.has_crowded_out(at) => {
                    original.last_known = Known::Erased;
                }
                None => {}
            }
            let is_deleted = match &original.last_known {
                Known::Nothing => false,
                Known::Deletions(post) => !post.actions.is_empty(),
                Known::Post(post) => rules.is_deleted(post),
                Known::Erased => true,
            };
            if std::mem::replace(&mut original.is_deleted, is_deleted) || is_deleted {
                touched.extend(&original.quoted_by);
            }
        }
    }

    pub(super) fn is_deleted_in(&self, post: &Post, rules: &dyn Rules) -> bool {
        let Some(quote) = quote_in(post) else { return false };
        self.originals.get(&quote.timetoken).is_some_and(|original| match &original.last_known {
            // What a quote claims of the author decides only how that quote looks.
            Known::Deletions(heard) => {
                rules.is_deleted(&Post { publisher: quote.author.clone(), ..Post::clone(heard) })
            }
            _ => original.is_deleted,
        })
    }
}
