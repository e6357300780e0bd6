//! Where the user had read to when a timeline was opened. Reading on does not move it.

use std::sync::Arc;

use super::position::{Lookup, OwnPosition};
use crate::{
    host::Instant,
    live::{
        engine::{Context, Effect, Follower, Input, Interest, Needs, Notice, Part, Read},
        followers::conversations::rules::Rules,
    },
    model::{ChannelId, Timetoken},
};

pub(super) enum Bookmark {
    /// Holds the position that this device knew of.
    Sought(Option<Timetoken>, Box<OwnPosition>),
    Placed(Option<Timetoken>),
}

impl Bookmark {
    pub(super) fn seek(
        channel: ChannelId,
        rules: Arc<dyn Rules>,
        known: Option<Timetoken>,
    ) -> Self {
        Self::Sought(known, OwnPosition::new(channel, rules, None).into())
    }

    pub(super) fn is_sought(&self) -> bool {
        matches!(self, Self::Sought(..))
    }

    pub(super) fn position(&self) -> Option<Timetoken> {
        let (Self::Sought(position, _) | Self::Placed(position)) = self;
        *position
    }
}

impl Follower for Bookmark {
    fn interest(&self) -> Interest {
        match self {
            Self::Sought(_, own) => own.interest(),
            Self::Placed(_) => Interest::Channels(Vec::new()),
        }
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        let Self::Sought(known, own) = self else { return };
        let placed = match input {
            // It is read only once, so it need not wait until its changes are heard.
            Input::Start => return own.step(Input::Reread, context),
            // The app has marked the channel as read, and the service's answer may show that already.
            Input::Notice(Notice::UnsentPosition(_, moved)) if known.is_some() && moved > known => {
                *known
            }
            Input::Found(..) | Input::ReadFailed(_) => {
                own.step(input, context);
                match (own.lookup, input) {
                    (Lookup::Pending, Input::ReadFailed(error)) => {
                        return context.effects.push(Effect::FailOpening(error.clone()));
                    }
                    (Lookup::Found, _) => own.unread_after().max(*known),
                    _ => *known,
                }
            }
            _ => return,
        };
        context.effects.extend(
            own.interest().channels().into_iter().map(Part::Position).map(Effect::RemovePart),
        );
        *self = Self::Placed(placed);
    }

    fn needs(&self) -> Needs {
        if let Self::Sought(_, own) = self { own.needs() } else { Needs::default() }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        None
    }
}
