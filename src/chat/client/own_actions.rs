//! This client's latest message actions, which history may not show yet.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::{
    host::{self, Instant},
    model::{Action, ChannelId, Post},
    rest::messaging::HISTORY_LAG,
};

struct OwnAction {
    at: Instant,
    channel: ChannelId,
    added: bool,
    action: Action,
}

#[derive(Default)]
pub(crate) struct OwnActions {
    latest: Mutex<VecDeque<OwnAction>>,
}

impl OwnActions {
    pub(crate) fn note(&self, channel: &ChannelId, added: bool, action: &Action) {
        let mut latest = self.latest.lock();
        while latest.pop_front_if(|own| host::elapsed(own.at) > HISTORY_LAG).is_some() {}
        latest.push_back(OwnAction {
            at: host::now(),
            channel: channel.clone(),
            added,
            action: action.clone(),
        });
    }

    pub(crate) fn replay(&self, channel: &ChannelId, post: &mut Post) {
        for own in self.latest.lock().iter().filter(|own| host::elapsed(own.at) <= HISTORY_LAG) {
            if own.channel == *channel && own.action.message == post.timetoken {
                post.apply(own.added, &own.action);
            }
        }
    }
}
