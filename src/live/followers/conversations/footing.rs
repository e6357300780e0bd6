//! How much a preview has read since it last may have lost events.

use crate::live::engine::Tick;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Footing {
    /// It has only what the cache held, and what it has heard.
    Unloaded,
    /// Events may have been lost at this time.
    Lost(Tick),
    /// It has the newest messages, but a shared page shows no edits or deletions.
    Paged,
    /// It has read the newest messages with their actions.
    Checked,
    /// It has also looked further back for a message to show, and found none.
    Searched,
    /// It has the newest messages, and their actions are more than an answer holds.
    Swamped,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Cause {
    /// A shared page has come, whose read began at this time.
    Page(Tick),
    /// A page did not reach back to the messages that were held, or the read position has moved
    /// back behind them.
    Hole,
    Check,
    Search,
    /// There is a message to show, or an unmute may have made one.
    SearchOutdated,
    /// The answer to a check or a search was too large.
    Overflow,
}

impl Footing {
    pub(super) fn step(self, cause: Cause) -> Self {
        match (self, cause) {
            (Self::Lost(at), Cause::Page(began)) if at <= began => Self::Paged,
            (Self::Unloaded, Cause::Page(_))
            | (Self::Checked | Self::Searched | Self::Swamped, Cause::Hole) => Self::Paged,
            (Self::Paged, Cause::Check) | (Self::Searched, Cause::SearchOutdated) => Self::Checked,
            (Self::Checked, Cause::Search) => Self::Searched,
            (_, Cause::Overflow) if self.is_sound() => Self::Swamped,
            _ => self,
        }
    }

    /// Whether no message is missing among those that it holds.
    pub(super) fn is_sound(self) -> bool {
        !matches!(self, Self::Unloaded | Self::Lost(_))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_page_that_began_after_a_loss_mends_it() {
        let lost = Footing::Lost(Tick(5));
        for cause in [Cause::Page(Tick(4)), Cause::Hole, Cause::Check, Cause::Search] {
            assert_eq!(lost.step(cause), lost, "{cause:?}");
        }
        assert_eq!(lost.step(Cause::Page(Tick(6))), Footing::Paged);
        assert_eq!(Footing::Unloaded.step(Cause::Page(Tick(1))), Footing::Paged);
    }

    #[test]
    fn a_check_holds_until_a_page_leaves_a_hole() {
        let checked = Footing::Paged.step(Cause::Check);
        assert_eq!(checked.step(Cause::Page(Tick(9))), Footing::Checked);
        assert_eq!(checked.step(Cause::Hole), Footing::Paged);
    }

    #[test]
    fn an_overflow_ends_the_checks_until_other_messages_are_the_newest() {
        let swamped = Footing::Checked.step(Cause::Overflow);
        assert_eq!(swamped.step(Cause::Page(Tick(9))), Footing::Swamped);
        assert_eq!(swamped.step(Cause::Hole), Footing::Paged);
        assert_eq!(Footing::Unloaded.step(Cause::Overflow), Footing::Unloaded);
    }

    #[test]
    fn a_search_follows_a_check_and_holds_until_it_is_outdated() {
        assert_eq!(Footing::Paged.step(Cause::Search), Footing::Paged);
        let searched = Footing::Checked.step(Cause::Search);
        assert_eq!(searched.step(Cause::Check), Footing::Searched);
        assert_eq!(searched.step(Cause::SearchOutdated), Footing::Checked);
    }
}
