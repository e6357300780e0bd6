//! Calls and streams that ask for a frame when they have news, and never block one.

use pubnub_chat::{Chat, ConnectionState, Error, ErrorKind, LiveList, Result, Updates, UserId};

pub(crate) const NEEDS_NETWORK: &str = "That needs a connection. Try again once you are online.";

pub(crate) fn is_outage(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Network | ErrorKind::Timeout)
}

/// An error in words for the user.
pub(crate) fn explain(error: &Error) -> String {
    match error.kind() {
        _ if is_outage(error) => NEEDS_NETWORK.into(),
        ErrorKind::AccessDenied => "You are not allowed to do that.".into(),
        ErrorKind::Service | ErrorKind::RateLimited => "The service could not do that.".into(),
        _ => error.to_string(),
    }
}

pub(crate) struct Background {
    pub(crate) chat: Chat,
    context: egui::Context,
    calls: Vec<Updates<Result<()>>>,
    /// The last failure, until it is dismissed.
    pub(crate) error: Option<String>,
}

impl Background {
    pub(crate) fn new(chat: &Chat, context: &egui::Context) -> Self {
        Self { chat: chat.clone(), context: context.clone(), calls: Vec::new(), error: None }
    }

    pub(crate) fn repaint(&self) -> impl Fn() + Send + Sync + use<> {
        let context = self.context.clone();
        move || context.request_repaint()
    }

    pub(crate) fn follow<T>(&self, mut updates: Updates<T>) -> Updates<T> {
        updates.wake_with(self.repaint());
        updates
    }

    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        call: impl IntoFuture<Output = T, IntoFuture: Send + 'static>,
    ) -> Updates<T> {
        self.follow(self.chat.spawn(call))
    }

    /// For a change whose effect the streams will show.
    pub(crate) fn run<T>(
        &mut self,
        call: impl IntoFuture<Output = Result<T>, IntoFuture: Send + 'static>,
    ) {
        let call = call.into_future();
        self.calls.push(self.spawn(async move { call.await.map(drop) }));
    }

    /// For what should appear as soon as the network allows.
    pub(crate) fn load<T: Send + 'static, C: IntoFuture<Output = Result<T>, IntoFuture: Send>>(
        &self,
        call: impl FnMut() -> C + Send + 'static,
    ) -> Slot<T> {
        Slot::Loading(self.spawn(self.chat.keep_trying(call)), Some(self.chat.clone()))
    }

    /// For what needs no network.
    pub(crate) fn once<T: Send + 'static>(
        &self,
        call: impl IntoFuture<Output = Result<T>, IntoFuture: Send + 'static>,
    ) -> Slot<T> {
        Slot::Loading(self.spawn(call), None)
    }

    pub(crate) fn update(&mut self) {
        for mut call in std::mem::take(&mut self.calls) {
            match call.try_recv() {
                Some(outcome) => self.report(outcome),
                None => self.calls.push(call),
            }
        }
    }

    pub(crate) fn report<T>(&mut self, outcome: Result<T>) {
        if let Err(error) = outcome {
            self.error = Some(explain(&error));
        }
    }
}

pub(crate) enum Slot<T> {
    /// With the client whose connection it waits for.
    Loading(Updates<Result<T>>, Option<Chat>),
    Ready(T),
    Failed(String),
}

impl<T> Slot<T> {
    pub(crate) fn get(&self) -> Option<&T> {
        if let Self::Ready(value) = self { Some(value) } else { None }
    }

    /// What to show in place of the value.
    pub(crate) fn placeholder(&self) -> &str {
        match self {
            Self::Failed(error) => error,
            Self::Loading(_, Some(chat))
                if matches!(
                    chat.status().state(),
                    ConnectionState::Reconnecting | ConnectionState::Paused
                ) =>
            {
                "This will load once you are online."
            }
            _ => "Loading…",
        }
    }

    /// `on_arrival` sees the value once.
    pub(crate) fn poll(&mut self, on_arrival: impl FnOnce(&mut T)) -> Option<&mut T> {
        if let Self::Loading(call, _) = self {
            *self = match call.try_recv()? {
                Ok(mut value) => {
                    on_arrival(&mut value);
                    Self::Ready(value)
                }
                Err(error) => Self::Failed(explain(&error)),
            };
        }
        if let Self::Ready(value) = self { Some(value) } else { None }
    }
}

impl<T: Clone + PartialEq> Slot<LiveList<T>> {
    pub(crate) fn update(&mut self, background: &Background) {
        if let Some(list) = self.poll(|list| list.wake_with(background.repaint())) {
            while list.try_recv().is_some() {}
        }
    }

    pub(crate) fn items(&self) -> &[T] {
        self.get().map_or(&[], LiveList::items)
    }
}

/// Who is present, or who is typing.
pub(crate) struct Users {
    stream: Slot<Updates<Vec<UserId>>>,
    pub(crate) ids: Vec<UserId>,
}

impl Users {
    pub(crate) fn new(stream: Slot<Updates<Vec<UserId>>>) -> Self {
        Self { stream, ids: Vec::new() }
    }

    pub(crate) fn update(&mut self, background: &Background) {
        let Some(stream) = self.stream.poll(|stream| stream.wake_with(background.repaint())) else {
            return;
        };
        while let Some(ids) = stream.try_recv() {
            self.ids = ids;
        }
    }
}
