//! Keeps a browser's polls off the host of its other requests.
//!
//! The default origin has no HTTP/2. A browser opens six connections to a host for all its tabs,
//! and a poll holds one for minutes. So polls go to the origin's numbered twins, and a Web Lock for
//! each connection tells the other tabs that it is taken.

use std::{cell::Cell, time::Duration};

use send_wrapper::SendWrapper;
use tokio::sync::OnceCell;

use super::{Request, address};
use crate::host::lock::Lock;

const HOSTS: usize = 20;
const CONNECTIONS_TO_A_HOST: usize = 6;

thread_local! {
    /// Where the page's next search begins. Pages that share no locks then differ by chance.
    static NEXT_HOST: Cell<usize> = Cell::new(fastrand::usize(..HOSTS));
}

/// The host of one run of polls. It stays the same, so that they can share a connection.
#[derive(Default)]
pub(crate) struct PollHost {
    claim: OnceCell<(usize, SendWrapper<Option<Lock>>)>,
}

impl PollHost {
    /// Leaves `poll` as it is if `origin` has no numbered twins.
    pub(crate) async fn direct(&self, poll: Request, origin: &str) -> Request {
        let Some((head, tail)) = address::around_number(origin) else { return poll };
        let claim = || async {
            let (host, lock) = SendWrapper::new(claim_least_used()).await;
            (host, SendWrapper::new(lock))
        };
        let (host, _) = self.claim.get_or_init(claim).await;
        poll.base(format!("{head}{}{tail}", host + 1))
    }
}

/// If the page may have no locks, or every connection is taken, the hosts simply take turns.
async fn claim_least_used() -> (usize, Option<Lock>) {
    let first = NEXT_HOST.replace((NEXT_HOST.get() + 1) % HOSTS);
    for step in 0..HOSTS * CONNECTIONS_TO_A_HOST {
        let (host, connection) = ((first + step) % HOSTS, step / HOSTS);
        // A store's locks begin with `pubnub-chat:`.
        match Lock::take(&format!("pubnub-chat-poll/{host}/{connection}"), Duration::ZERO).await {
            Ok(Some(lock)) => return (host, Some(lock)),
            Ok(None) => {}
            Err(_) => break,
        }
    }
    (first, None)
}
