//! One typed call per route for time, publishing, history, message actions and presence.

mod actions;
mod clock;
mod history;
mod presence;
mod publish;
mod span;

use std::sync::Arc;

use self::clock::Clock;
use crate::transport::Transport;

#[cfg(fuzzing)]
pub(crate) use self::history::decode_posts;
pub(crate) use self::{
    clock::Moment,
    history::{HISTORY_CHANNELS, HISTORY_LAG, SHORT_PAGE, history_batches},
    publish::check_size,
    span::{Span, Stretch},
};

#[derive(Clone)]
pub(crate) struct Messaging {
    transport: Transport,
    clock: Arc<Clock>,
}

impl Messaging {
    pub(crate) fn over(transport: Transport) -> Self {
        Self { transport, clock: Arc::default() }
    }
}
