//! A server with a few users on it, and ways to wait.

mod clock;
mod tap;
mod tls;

use std::time::Duration;

use pubnub_chat::{
    Channel, Chat, Config, ConnectionState, LiveList, LocalServer, LocalServerBuilder, Membership,
    Message, Objects, Updates,
};

pub(crate) use self::{
    clock::StoppedClock,
    tap::{Reply, Seen, Tap},
    tls::TlsFront,
};

pub(crate) type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Only a failing test waits this long.
pub(crate) const DEADLINE: Duration = Duration::from_mins(2);
pub(crate) const FOR_EVER: Duration = Duration::from_hours(1);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Link {
    LongPoll,
    WebSocket,
}

/// Runs each `async fn(Stage) -> Outcome` as two tests, one for each way to receive events.
macro_rules! over_both_links {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use $crate::support::{Link, Outcome, Stage};

            #[tokio::test]
            async fn long_poll() -> Outcome {
                super::$test(Stage::over(Link::LongPoll).await?).await
            }

            #[tokio::test]
            async fn websocket() -> Outcome {
                super::$test(Stage::over(Link::WebSocket).await?).await
            }
        }
    )*};
}

pub(crate) use over_both_links;

/// A server that holds the channel `room`, and a client for `alice`.
pub(crate) struct Stage {
    pub(crate) server: LocalServer,
    pub(crate) alice: Chat,
    /// As `alice` sees it.
    pub(crate) room: Channel,
    /// Writes as another client would.
    pub(crate) admin: Objects,
    link: Link,
}

impl Stage {
    pub(crate) async fn new() -> Outcome<Self> {
        Self::over(Link::LongPoll).await
    }

    pub(crate) async fn over(link: Link) -> Outcome<Self> {
        Self::build(LocalServer::builder(), link).await
    }

    pub(crate) async fn with(server: LocalServerBuilder) -> Outcome<Self> {
        Self::build(server, Link::LongPoll).await
    }

    async fn build(server: LocalServerBuilder, link: Link) -> Outcome<Self> {
        let server = server.start().await?;
        let alice = Chat::connect(config(&server, link, "alice")).await?;
        let room = alice.create_channel("room").name("Room").await?;
        Ok(Self { admin: Objects::new(server.config("admin"))?, server, alice, room, link })
    }

    pub(crate) fn config(&self, user: &str) -> Config {
        config(&self.server, self.link, user)
    }

    /// Another client, and the room as it sees it.
    pub(crate) async fn enter(&self, user: &str) -> Outcome<(Chat, Channel)> {
        enter(self.config(user)).await
    }

    /// As [`Self::enter`], with its HTTP requests passing through a [`Tap`].
    pub(crate) async fn enter_tapped(&self, user: &str) -> Outcome<(Tap, Chat, Channel)> {
        let tap = Tap::before(&self.server).await?;
        let (chat, room) = enter(self.config(user).origin(tap.url())).await?;
        tap.take();
        Ok((tap, chat, room))
    }

    /// Creates the channels `ids("c", count)`, with `user` as a member of each.
    pub(crate) async fn join_many(&self, user: &str, count: usize) -> Outcome<Vec<Channel>> {
        let mut channels = Vec::new();
        for batch in ids("c", count).chunks(100) {
            channels.extend(
                futures::future::try_join_all(
                    batch.iter().map(|id| self.alice.create_channel(id).into_future()),
                )
                .await?,
            );
            self.admin.set_memberships(user, batch).limit(1).await?;
        }
        Ok(channels)
    }

    /// Makes members of `ids("m", count)`.
    pub(crate) async fn fill_room(&self, count: usize) -> Outcome {
        for batch in ids("m", count).chunks(100) {
            self.admin.set_members("room", batch).limit(1).await?;
        }
        Ok(())
    }
}

fn config(server: &LocalServer, link: Link, user: &str) -> Config {
    let config =
        server.config(user).max_reconnect_delay(Duration::from_millis(50)).timeout(DEADLINE);
    if link == Link::WebSocket { config.websocket(server.websocket_url()) } else { config }
}

pub(crate) async fn enter(config: Config) -> Outcome<(Chat, Channel)> {
    let chat = Chat::connect(config).await?;
    let room = chat.get_channel("room").await?.ok_or("no room")?;
    Ok((chat, room))
}

pub(crate) fn ids(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|n| format!("{prefix}{n:05}")).collect()
}

pub(crate) fn user_ids<'a>(members: impl IntoIterator<Item = &'a Membership>) -> Vec<&'a str> {
    members.into_iter().map(|member| member.user().id().as_str()).collect()
}

#[track_caller]
pub(crate) fn soon<F: IntoFuture>(work: F) -> impl Future<Output = F::Output> {
    let caller = std::panic::Location::caller();
    async move {
        tokio::time::timeout(DEADLINE, work)
            .await
            .unwrap_or_else(|_| panic!("{caller} waited in vain"))
    }
}

#[track_caller]
pub(crate) fn next<T>(stream: &mut Updates<T>) -> impl Future<Output = T> {
    soon(async { stream.next().await.expect("the stream ended") })
}

/// Skips to the first item that passes `wanted`.
#[track_caller]
pub(crate) fn next_where<T>(
    stream: &mut Updates<T>,
    wanted: impl Fn(&T) -> bool,
) -> impl Future<Output = T> {
    soon(async move {
        loop {
            let item = stream.next().await.expect("the stream ended");
            if wanted(&item) {
                return item;
            }
        }
    })
}

/// Reads diffs until the list passes `wanted`.
#[track_caller]
pub(crate) fn until_list<T: Clone + PartialEq>(
    list: &mut LiveList<T>,
    wanted: impl Fn(&[T]) -> bool,
) -> impl Future<Output = ()> {
    soon(async move {
        while !wanted(list.items()) {
            list.next().await.expect("the list ended");
        }
    })
}

/// For conditions that no stream announces.
#[track_caller]
pub(crate) fn until(mut holds: impl AsyncFnMut() -> bool) -> impl Future<Output = ()> {
    soon(async move {
        let mut checks = tokio::time::interval(Duration::from_millis(5));
        while !holds().await {
            checks.tick().await;
        }
    })
}

pub(crate) async fn reaches(chat: &Chat, state: ConnectionState) -> pubnub_chat::Status {
    next_where(&mut chat.on_status(), |status| status.state() == state).await
}

/// Every stream is subscribed and has been read.
pub(crate) async fn settled(chat: &Chat) {
    next_where(&mut chat.on_status(), |status| {
        status.state() == ConnectionState::Connected && !status.is_catching_up()
    })
    .await;
}

impl Stage {
    /// Returns once `chat` has noticed.
    pub(crate) async fn cut_off(&self, chat: &Chat) {
        self.server.faults_for(chat.current_user().id()).go_offline();
        reaches(chat, ConnectionState::Reconnecting).await;
    }

    /// Returns once `chat` has caught up.
    pub(crate) async fn restore(&self, chat: &Chat) {
        self.server.faults_for(chat.current_user().id()).clear();
        settled(chat).await;
    }
}

pub(crate) fn texts(messages: &[Message]) -> Vec<&str> {
    messages.iter().map(Message::text).collect()
}

pub(crate) async fn send_all(room: &Channel, texts: &[String]) -> Outcome<Vec<Message>> {
    let mut sent = Vec::new();
    for text in texts {
        sent.push(room.send_text(text).await?);
    }
    Ok(sent)
}
