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
    Sought(Box<Search>),
    Placed(Option<Timetoken>),
}

pub(super) struct Search {
    channel: ChannelId,
    stored: OwnPosition,
    /// The position that this device knew of.
    known: Option<Timetoken>,
    /// The app has marked the channel as read up to here since, which the answer may show.
    moved_to: Option<Timetoken>,
    /// The timeline cannot open without it.
    is_vital: bool,
}

impl Search {
    fn outcome(&self) -> Option<Timetoken> {
        match (self.stored.unread_after(), self.moved_to, self.known) {
            (Some(stored), Some(moved), Some(known)) if stored >= moved => Some(known),
            (stored, _, known) => stored.max(known),
        }
    }
}

impl Bookmark {
    pub(super) fn seek(
        channel: ChannelId,
        rules: Arc<dyn Rules>,
        known: Option<Timetoken>,
        is_vital: bool,
    ) -> Self {
        let stored = OwnPosition::new(channel.clone(), rules);
        Self::Sought(Search { channel, stored, known, moved_to: None, is_vital }.into())
    }

    pub(super) fn is_sought(&self) -> bool {
        matches!(self, Self::Sought(_))
    }

    pub(super) fn position(&self) -> Option<Timetoken> {
        match self {
            Self::Sought(search) => search.known,
            Self::Placed(position) => *position,
        }
    }

    /// Nothing up to `time` is news.
    pub(super) fn skip_to(&mut self, time: Timetoken) {
        *self = Self::Placed(Some(time));
    }
}

impl Follower for Bookmark {
    fn interest(&self) -> Interest {
        match self {
            Self::Sought(search) => search.stored.interest(),
            Self::Placed(_) => Interest::Channels(Vec::new()),
        }
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        let Self::Sought(search) = self else { return };
        match input {
            // It is read only once, so it need not wait until its changes are heard.
            Input::Start => search.stored.step(Input::Reread, context),
            Input::Notice(Notice::UnsentPosition(_, moved)) if *moved > search.known => {
                search.moved_to = search.moved_to.or(*moved);
            }
            Input::Found(..) | Input::ReadFailed(_) => search.stored.step(input, context),
            _ => {}
        }
        if search.stored.lookup != Lookup::Pending {
            context.effects.push(Effect::RemovePart(Part::Position(search.channel.clone())));
            *self = Self::Placed(search.outcome());
        } else if let Input::ReadFailed(error) = input
            && search.is_vital
        {
            context.effects.push(Effect::FailOpening(error.clone()));
        }
    }

    fn needs(&self) -> Needs {
        if let Self::Sought(search) = self { search.stored.needs() } else { Needs::default() }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        None
    }
}
