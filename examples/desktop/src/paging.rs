//! Loads the next page at one end of a timeline, while the reader is near it.

use pubnub_chat::{Result, Updates};

use crate::background::{Background, explain};

#[derive(Default)]
pub(crate) enum Paging {
    #[default]
    Idle,
    Loading(Updates<Result<bool>>),
    /// Not tried again until the reader scrolls away and back.
    Failed,
}

impl Paging {
    pub(crate) fn is_loading(&self) -> bool {
        matches!(self, Self::Loading(_))
    }

    /// `wanted` is the call that loads the page, if the reader needs it.
    pub(crate) fn update(
        &mut self,
        wanted: Option<impl IntoFuture<Output = Result<bool>, IntoFuture: Send + 'static>>,
        background: &mut Background,
    ) {
        match (&mut *self, wanted) {
            (Self::Idle, Some(call)) => *self = Self::Loading(background.spawn(call)),
            (Self::Loading(call), _) => match call.try_recv() {
                Some(Ok(_)) => {
                    *self = Self::Idle;
                    background.repaint()();
                }
                Some(Err(error)) => {
                    (*self, background.error) = (Self::Failed, Some(explain(&error)));
                }
                None => {}
            },
            (Self::Failed, None) => *self = Self::Idle,
            (Self::Idle | Self::Failed, _) => {}
        }
    }
}
