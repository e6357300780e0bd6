//! One typed call per route for time, publishing, history, message actions and presence.

mod actions;
mod history;
mod presence;
mod publish;

#[cfg(fuzzing)]
pub(crate) use self::history::decode_posts;
pub(crate) use self::{
    history::{HISTORY_LAG, Span, Stretch},
    publish::Outgoing,
};
use crate::{
    model::{Result, Timetoken},
    transport::{Request, Transport},
};

#[derive(Clone)]
pub(crate) struct Messaging {
    transport: Transport,
}

impl Messaging {
    pub(crate) fn over(transport: Transport) -> Self {
        Self { transport }
    }

    /// The service's clock.
    pub(crate) async fn time(&self) -> Result<Timetoken> {
        let (now,) = self.transport.call(Request::get("time", "/time/0".to_owned())).await?;
        Ok(now)
    }
}
