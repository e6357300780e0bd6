//! What waits in the outbox for one conversation, apart from changes to its messages.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    live::{
        engine::{Input, Notice},
        followers::window::Window,
    },
    model::{Intent, SendState, Switch, Switches},
    unsent::Unsent,
};

/// A queued message, as it stood when it was shown.
#[derive(Debug, Clone)]
pub(crate) struct QueuedMessage(pub(crate) Arc<Unsent>, pub(crate) SendState);

impl PartialEq for QueuedMessage {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) && self.1 == other.1
    }
}

impl Eq for QueuedMessage {}

#[derive(Default)]
pub(crate) struct Queued {
    messages: BTreeMap<u64, QueuedMessage>,
    settings: BTreeMap<u64, (Switch, bool)>,
}

impl Queued {
    pub(super) fn step(&mut self, input: Input) {
        let Input::Notice(Notice::Unsent(unsent, state)) = input else { return };
        let order = unsent.sequence;
        match (unsent.intent(), *state) {
            (None, Some(state)) => {
                self.messages.insert(order, QueuedMessage(unsent.clone(), state));
            }
            (None, None) => drop(self.messages.remove(&order)),
            (Some(&Intent::Set { switch, is_on }), Some(state)) if state != SendState::Failed => {
                self.settings.insert(order, (switch, is_on));
            }
            (Some(_), _) => drop(self.settings.remove(&order)),
        }
    }

    /// The window can hear of a message before the outbox does.
    pub(super) fn newest_message(&self, window: &Window) -> Option<&QueuedMessage> {
        self.messages.values().rfind(|queued| !window.has_send(&queued.0.key))
    }

    pub(super) fn lay_over(&self, stored: Switches) -> Switches {
        self.settings.values().fold(stored, |switches, (switch, is_on)| {
            switches.without(*switch).with(*switch, *is_on)
        })
    }
}
