//! The switch behind "Cut the link".

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use pubnub_chat::Faults;

/// One user's network, which carries their requests to the local server and to the back end.
#[derive(Clone)]
pub(crate) struct Link {
    server: Faults,
    is_cut: Arc<AtomicBool>,
}

impl Link {
    pub(crate) fn new(server: Faults) -> Self {
        Self { server, is_cut: Arc::default() }
    }

    pub(crate) fn is_cut(&self) -> bool {
        self.is_cut.load(Ordering::SeqCst)
    }

    pub(crate) fn set_cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, Ordering::SeqCst);
        if is_cut { self.server.go_offline() } else { self.server.go_online() }
    }
}
