//! Whether a feed delivers what it hears, or what it waits for first.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Uncovered,
    /// It asks the time at which the stream begins. Asking only now leaves no hole at the start.
    Starting,
    Live,
    /// Live, but what the gap hides must not be refilled once a later message is out.
    AfterGap,
    /// Its group may have lost events, and has yet to learn whether the channel is still in it.
    Suspended,
    /// From a page that it shares with other channels.
    Refilling,
    RefillingAlone,
    /// History has not reached the held messages yet, and will be read again.
    AwaitingHistory,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Cause {
    Covered,
    Suspended,
    RefillDue,
    Heard,
    CaughtUp,
    PageTooShort,
    HistoryTrails,
    HistoryRefused,
}

impl State {
    pub(super) fn step(self, cause: Cause) -> Self {
        match (self, cause) {
            (Self::Uncovered, Cause::Covered) => Self::Starting,
            (_, Cause::Suspended) => Self::Suspended,
            (Self::Suspended, Cause::Covered)
            | (Self::Live | Self::AfterGap | Self::AwaitingHistory, Cause::RefillDue) => {
                Self::Refilling
            }
            (Self::Starting | Self::Refilling | Self::RefillingAlone, Cause::CaughtUp)
            | (Self::AfterGap, Cause::Heard) => Self::Live,
            (Self::Refilling, Cause::PageTooShort) => Self::RefillingAlone,
            (Self::Refilling | Self::RefillingAlone, Cause::HistoryTrails) => Self::AwaitingHistory,
            (_, Cause::HistoryRefused) => Self::AfterGap,
            _ => self,
        }
    }

    pub(super) fn has_started(self) -> bool {
        !matches!(self, Self::Uncovered | Self::Starting)
    }

    /// Whether live messages must wait, because there may be a hole before them.
    pub(super) fn is_holding(self) -> bool {
        !matches!(self, Self::Live | Self::AfterGap)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn follow(mut state: State, story: &[(Cause, State)]) {
        for (cause, expected) in story {
            assert_eq!(state.step(*cause), *expected, "{cause:?} in {state:?}");
            state = *expected;
        }
    }

    #[test]
    fn nothing_is_refilled_before_the_stream_has_a_start() {
        follow(
            State::Uncovered,
            &[
                (Cause::RefillDue, State::Uncovered),
                (Cause::Covered, State::Starting),
                (Cause::RefillDue, State::Starting),
                (Cause::CaughtUp, State::Live),
            ],
        );
    }

    #[test]
    fn messages_are_held_until_history_has_reached_them() {
        follow(
            State::Live,
            &[
                (Cause::RefillDue, State::Refilling),
                (Cause::PageTooShort, State::RefillingAlone),
                (Cause::RefillDue, State::RefillingAlone),
                (Cause::HistoryTrails, State::AwaitingHistory),
                (Cause::Heard, State::AwaitingHistory),
                (Cause::RefillDue, State::Refilling),
                (Cause::CaughtUp, State::Live),
            ],
        );
        assert!(State::AwaitingHistory.is_holding());
    }

    #[test]
    fn a_refused_refill_leaves_a_gap_that_the_next_message_closes() {
        follow(
            State::Refilling,
            &[(Cause::HistoryRefused, State::AfterGap), (Cause::Heard, State::Live)],
        );
        assert!(!State::AfterGap.is_holding());
    }

    #[test]
    fn a_read_from_before_a_suspension_does_not_end_it() {
        follow(
            State::Refilling,
            &[
                (Cause::Suspended, State::Suspended),
                (Cause::CaughtUp, State::Suspended),
                (Cause::RefillDue, State::Suspended),
                (Cause::Covered, State::Refilling),
            ],
        );
    }
}
