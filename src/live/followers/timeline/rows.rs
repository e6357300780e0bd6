//! Turns a timeline's messages into its reader's rows.

use std::{collections::BTreeMap, mem, sync::Arc};

use smallvec::SmallVec;
use smol_str::SmolStr;

use super::{Extras, Line, details::Detailer, quotes::Quotes};
use crate::{
    live::{
        engine::{Context, Part},
        followers::{
            conversations::rules::Rules,
            window::{PostChange, Window},
        },
    },
    model::{Intent, Map, Post, SendState, Timetoken},
    stream::{Changes, Sender},
    unsent::Unsent,
};

/// Most often a new message, and the one that it pushes out.
pub(super) type PostChanges = SmallVec<[PostChange; 2]>;

/// What the rows depend on besides their messages.
pub(super) struct Scene<'a> {
    pub(super) window: &'a Window,
    pub(super) is_stale: bool,
    /// The service has confirmed all of the window.
    pub(super) is_whole: bool,
    pub(super) bookmark: Option<Timetoken>,
    pub(super) stepped: Option<&'a Part>,
}

pub(super) struct Rows {
    rules: Arc<dyn Rules>,
    reader: Sender<Changes<Line>>,
    unsent: Map<SmolStr, Line>,
    /// The changes that were refused, by their message and then in the order of queueing.
    failed: BTreeMap<(Timetoken, u64), Arc<Unsent>>,
    /// Rows to tell again, although their messages are the same.
    touched: Vec<Timetoken>,
    /// Unsent rows follow the newest message, so a window that ends earlier leaves them out.
    lists_unsent: bool,
    pub(super) quotes: Quotes,
    pub(super) detailer: Option<Detailer>,
}

impl Rows {
    pub(super) fn new(
        rules: Arc<dyn Rules>,
        reader: Sender<Changes<Line>>,
        detailer: Option<Detailer>,
    ) -> Self {
        let (unsent, failed, touched, quotes) = Default::default();
        Self { rules, reader, unsent, failed, touched, lists_unsent: true, quotes, detailer }
    }

    pub(super) fn tell(&mut self, mut changed: PostChanges, scene: &Scene, context: &mut Context) {
        let window = scene.window;
        let mut touched = mem::take(&mut self.touched);
        for change in &changed {
            self.quotes.on_change(change);
            if let Some(detailer) = &mut self.detailer {
                detailer.on_change(change, window, &mut touched, context);
            }
        }
        self.quotes.settle(window, scene.is_whole, &*self.rules, &mut touched);
        if let Some(detailer) = &mut self.detailer {
            detailer.settle(scene.stepped, scene.bookmark, window, &mut touched);
        }
        touched.sort_unstable();
        touched.dedup();

        // Removals go first, because another copy of the same send may take the row.
        changed.sort_by_key(|change| change.after.is_some());
        let mut rows = SmallVec::<[_; 2]>::with_capacity(changed.len() + touched.len());
        for change in changed {
            let Some(key) = change.post().map(Post::row_key) else { continue };
            let was_unsent =
                !self.unsent.is_empty() && self.unsent.remove(&key).is_some() && self.lists_unsent;
            let line = change.after.map(|post| self.line(post, window));
            rows.push((key, line, was_unsent || change.before.is_some()));
        }
        for post in touched.into_iter().filter_map(|message| window.get(message)) {
            rows.push((post.row_key(), Some(self.line(post.clone(), window)), true));
        }
        let is_live = window.is_live();
        if mem::replace(&mut self.lists_unsent, is_live) != is_live {
            let row = |(key, line): (&SmolStr, &Line)| {
                (key.clone(), is_live.then(|| line.clone()), !is_live)
            };
            rows.extend(self.unsent.iter().map(row));
        }
        self.reader.send(context.wakes, |changes| changes.extend(scene.is_stale, rows.drain(..)));
    }

    fn line(&self, post: Arc<Post>, window: &Window) -> Line {
        let details = self.detailer.as_ref().map(|detailer| detailer.of(&post, window).into());
        let quotes_deleted = self.quotes.is_deleted_in(&post, &*self.rules);
        let failed =
            self.failed.range((post.timetoken, 0)..=(post.timetoken, u64::MAX)).next_back();
        let failed_change = failed.map(|(_, change)| change.clone());
        Line::Sent(post, Extras { quotes_deleted, failed_change, details })
    }

    /// Returns whether a row is to be told again.
    pub(super) fn on_change(&mut self, change: &Arc<Unsent>, state: Option<SendState>) -> bool {
        let Some(message) = change.intent().and_then(Intent::message) else { return false };
        let key = (message, change.sequence);
        let is_changed = if state == Some(SendState::Failed) {
            self.failed.insert(key, change.clone()).is_none()
        } else {
            self.failed.remove(&key).is_some()
        };
        self.touched.extend(is_changed.then_some(message));
        is_changed
    }

    /// `state` is `None` once the message has left the outbox.
    pub(super) fn on_unsent(
        &mut self,
        unsent: &Arc<Unsent>,
        state: Option<SendState>,
        context: &mut Context,
    ) {
        let (key, line) = (&unsent.key, state.map(|state| Line::Unsent(unsent.clone(), state)));
        let was_held = match &line {
            Some(line) => self.unsent.insert(key.clone(), line.clone()).is_some(),
            None => self.unsent.remove(key).is_some(),
        };
        // A message that is edited while it waits gets the key of its new text.
        let is_outdated = |other: &SmolStr, line: &mut Line| {
            !was_held
                && other != key
                && matches!(line, Line::Unsent(send, _) if send.sequence == unsent.sequence)
        };
        let outdated = self.unsent.extract_if(is_outdated).next();
        if self.lists_unsent && (was_held || line.is_some()) {
            self.reader.send(context.wakes, |changes| {
                if let Some((key, _)) = outdated {
                    changes.push(key, None, true);
                }
                changes.push(key.clone(), line, was_held);
            });
        }
    }
}
