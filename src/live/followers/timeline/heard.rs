//! The latest messages that were heard, for a window that may come back to the present.
//!
//! History can trail them, so a window that joined the live end without them would have a hole.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    live::{
        engine::{Input, OwnWrite},
        followers::window::Window,
    },
    model::{Body, Event, Post, Timetoken},
    rest::messaging::HISTORY_LAG,
};

/// A read that takes this many times the lag of history still finds all that it needs here.
const LAGS_KEPT: u32 = 5;
const MOST_KEPT: usize = 200;

#[derive(Default)]
pub(super) struct Heard {
    posts: BTreeMap<Timetoken, Arc<Post>>,
    forgotten_to: Option<Timetoken>,
}

impl Heard {
    pub(super) fn step(&mut self, input: Input) {
        let post = match input {
            Input::Event(Event { body: Body::Message(post), .. }) => post.clone(),
            Input::Write(_, OwnWrite::Post(_, post)) => Arc::new(post.clone()),
            _ => return,
        };
        if !post.is_message() {
            return;
        }
        let too_old = post.timetoken.minus(HISTORY_LAG * LAGS_KEPT);
        self.posts.insert(post.timetoken, post);
        while let Some(&oldest) = self.posts.keys().next()
            && (oldest < too_old || self.posts.len() > MOST_KEPT)
        {
            self.posts.remove(&oldest);
            self.forgotten_to = self.forgotten_to.max(Some(oldest));
        }
    }

    /// Gives the window those from `since` on. Returns whether it still had them all.
    pub(super) fn fill(&self, window: &mut Window, since: Timetoken) -> bool {
        self.posts.range(since..).for_each(|(_, post)| window.on_post(post.clone()));
        self.forgotten_to < Some(since)
    }
}
