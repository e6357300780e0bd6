//! What a preview reads next.

use super::{Footing, Preview, Skim};
use crate::{
    host::Instant,
    live::{
        engine::{Depth, Read, Want},
        followers::window::{BEGINNING, END},
    },
    model::Timetoken,
    rest::messaging::{Actions, SHORT_PAGE, Span},
};

#[derive(Debug, Clone, Copy)]
pub(super) enum Reading {
    Skim,
    Page,
    /// Between these, the first being inclusive, history may have been too early for a message.
    Lag(Timetoken, Timetoken),
    Check {
        /// The oldest message whose actions are in doubt.
        in_doubt: Timetoken,
        since: Timetoken,
    },
    /// Looks before this timetoken for a message to show.
    Search(Timetoken),
    Count,
}

/// How far back a check reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Checking {
    /// A whole page, so that the cache can open the conversation.
    Page,
    /// That has been done, so only the messages that the row rests on.
    Row,
}

impl Preview {
    pub(super) fn next_reading(&self) -> Option<Reading> {
        match self.footing {
            _ if self.skim == Skim::Due => Some(Reading::Skim),
            _ if self.pages.is_due() => Some(Reading::Page),
            Footing::Unloaded | Footing::Lost(_) => None,
            _ if let Some(since) = self.lag_from => Some(Reading::Lag(since, self.heard_from)),
            footing if footing != Footing::Swamped && self.window.rereads.is_due() => {
                let is_enough =
                    self.is_page_cached() && self.holds_all_unread() && self.has_vouched_last();
                let since = if is_enough { self.vouched_start() } else { BEGINNING };
                Some(Reading::Check { in_doubt: END, since })
            }
            Footing::Checked if self.lacks_last() => Some(Reading::Search(self.window.start())),
            _ => (self.counts.is_due() && !self.holds_all_unread()).then_some(Reading::Count),
        }
    }

    /// Pages that reach far back are kept apart from those that ask only for news.
    fn page_depth(&self) -> Depth {
        match self.footing {
            Footing::Unloaded if self.read_to == BEGINNING => Depth::Page,
            Footing::Unloaded if self.read_to < self.vouched_start() => Depth::Unread,
            _ => Depth::News,
        }
    }

    pub(super) fn want(&self) -> Option<Want> {
        self.next_reading().map(|reading| match reading {
            Reading::Skim => Want::Latest(self.window.channel.clone(), Depth::Skim),
            Reading::Page => Want::Latest(self.window.channel.clone(), self.page_depth()),
            Reading::Count => Want::Count(self.window.channel.clone()),
            Reading::Lag(..) | Reading::Check { .. } | Reading::Search(_) => Want::Own,
        })
    }

    pub(super) fn begin_reading(&mut self, now: Instant) -> Option<Read> {
        self.reading = self.next_reading();
        let page_size = self.page_size();
        let (channel, actions) = (self.window.channel.clone(), Actions::IfTheyFit);
        Some(match self.reading.as_mut()? {
            Reading::Skim => Read::Latest([channel].into(), BEGINNING, 1),
            Reading::Page => {
                self.pages.begin_shared(now);
                let since = if self.read_to == BEGINNING { BEGINNING } else { self.read_to.next() };
                Read::Latest([channel].into(), since, page_size)
            }
            Reading::Lag(since, before) => Read::History(Span {
                since: Some(*since),
                before: Some(*before),
                ..Span::plain(channel, SHORT_PAGE)
            }),
            Reading::Check { in_doubt, since } => {
                *in_doubt = self.window.rereads.begin()?;
                self.checked_early = self.pages.timer().is_some();
                let since = Some(*since).filter(|since| *since > BEGINNING);
                Read::History(Span { since, actions, ..Span::full(channel, SHORT_PAGE) })
            }
            Reading::Search(start) => Read::History(Span {
                before: Some(*start),
                actions,
                ..self.window.span(SHORT_PAGE)
            }),
            Reading::Count => {
                self.counts.begin();
                Read::Counts([(channel, self.position.after)].into())
            }
        })
    }
}
