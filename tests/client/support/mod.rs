//! A server with a few users on it, and ways to wait.

mod clock;
mod production;
mod raw;
mod stage;
mod tap;
mod tls;

use std::time::Duration;

use pubnub_chat::{
    Channel, Chat, Config, ConnectionState, LiveList, Membership, Message, TimelineItem, Updates,
};

pub(crate) use self::{
    clock::StoppedClock,
    raw::get,
    stage::{SetUp, Stage},
    tap::{Reply, Seen, Tap},
    tls::TlsFront,
};

pub(crate) type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Only a failing test waits this long.
pub(crate) const DEADLINE: Duration = Duration::from_mins(2);
pub(crate) const FOR_EVER: Duration = Duration::from_hours(1);

/// Tests run side by side in one process, which on macOS starts with a limit of 256 open files.
pub(crate) fn allow_many_files() -> Outcome {
    Ok(rlimit::increase_nofile_limit(4096).map(drop)?)
}

/// Runs each `async fn(Stage) -> Outcome` as one test for each set-up, named after the method of
/// [`SetUp`] that gives it. The server's settings can follow a name, as in `name.history(false)`.
macro_rules! in_set_ups {
    ($set_ups:tt: $($test:ident $(.$setting:ident $arguments:tt)*),* $(,)?) => {$(
        $crate::support::in_set_ups!(
            @one $test $set_ups pubnub_chat::LocalServer::builder()$(.$setting $arguments)*
        );
    )*};
    (@one $test:ident [$($set_up:ident),*] $server:expr) => {
        mod $test {
            use $crate::support::{Outcome, SetUp, Stage};

            $(#[tokio::test]
            async fn $set_up() -> Outcome {
                super::$test(Stage::build($server, SetUp::$set_up()).await?).await
            })*
        }
    };
}

/// For tests that do not apply in production.
macro_rules! over_both_links {
    ($($test:tt)*) => { $crate::support::in_set_ups!([long_poll, websocket]: $($test)*); };
}

pub(crate) use {in_set_ups, over_both_links};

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

pub(crate) fn texts(messages: &[Message]) -> Vec<&str> {
    messages.iter().map(Message::text).collect()
}

pub(crate) fn row_texts(rows: &[TimelineItem]) -> Vec<&str> {
    rows.iter().map(TimelineItem::text).collect()
}

pub(crate) async fn send_all(room: &Channel, texts: &[String]) -> Outcome<Vec<Message>> {
    let mut sent = Vec::new();
    for text in texts {
        sent.push(room.send_text(text).await?);
    }
    Ok(sent)
}
