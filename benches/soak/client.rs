//! One user's app: its views, and the loop that acts.

use std::{
    collections::BTreeMap,
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use futures::{FutureExt, StreamExt, future::BoxFuture};
use parking_lot::Mutex;
use pubnub_chat::{
    Channel, Chat, ConversationSummary, ErrorKind, Gap, GapCause, LiveList, Membership, Message,
    TimelineItem, Timetoken, Updates, UserId,
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    task::JoinSet,
    time::{interval, sleep},
};

use crate::{
    Result,
    actions::{self, Situation},
    copies::Route,
    ledger::Report,
    scene,
    views::{self, Row, Views},
};

const FRAME: Duration = Duration::from_millis(250);
/// It acts in one frame of so many.
const FRAMES_TO_AN_ACTION: u8 = 6;
const TIMELINE_CAPACITY: usize = 100;

struct Room {
    channel: Channel,
    timeline: LiveList<TimelineItem>,
    members: LiveList<Membership>,
    /// Of the messages that the timeline and the preview have shown.
    newest: Option<Timetoken>,
}

struct App {
    index: usize,
    chat: Chat,
    conversations: LiveList<ConversationSummary>,
    rooms: Vec<Room>,
    present: Arc<Mutex<BTreeMap<String, Vec<UserId>>>>,
}

pub(crate) async fn run(index: usize, origin: &str, copies: [String; 2], store: &Path) -> Result {
    let route = Route { user: scene::user(index), origins: copies };
    let mut app = App::open(index, connect(index, origin, route.clone(), store).await?).await?;
    let _listening = app.listen();
    let (mut questions, mut frames) = (BufReader::new(tokio::io::stdin()).lines(), interval(FRAME));
    let (mut calls, mut is_quiet) = (JoinSet::new(), false);
    loop {
        tokio::select! {
            _ = frames.tick() => {
                app.read();
                while let Some(call) = calls.try_join_next() {
                    call?;
                }
                if !is_quiet && fastrand::u8(..FRAMES_TO_AN_ACTION) == 0 {
                    calls.spawn(actions::act(app.situation(route.clone())));
                }
            }
            question = questions.next_line() => {
                if question?.is_none() {
                    return Ok(());
                }
                is_quiet = true;
                if calls.is_empty() {
                    Report::Views(index, app.views().await?).tell_parent();
                }
            }
        }
    }
}

/// Only a first start needs the network.
async fn connect(index: usize, origin: &str, route: Route, store: &Path) -> Result<Chat> {
    let config = scene::reading_config(origin, &route.user)
        .store(store)
        .sync_muted_users(true)
        .send_pushes(index.is_multiple_of(10))
        .store_user_activity(Duration::from_mins(5))
        .max_reconnect_delay(Duration::from_secs(5))
        .backend(move |request| route.post(request));
    let config = if index % 5 == 1 {
        config.websocket(origin.replace("http", "ws") + "/v1/events")
    } else {
        config
    };
    loop {
        match Chat::connect(config.clone()).await {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::Network | ErrorKind::Timeout | ErrorKind::Service
                ) =>
            {
                sleep(FRAME).await;
            }
            connected => return Ok(connected?),
        }
    }
}

impl App {
    async fn open(index: usize, chat: Chat) -> Result<Self> {
        let opener = chat.clone();
        let conversations = chat.keep_trying(move || opener.live_conversations()).await?;
        let mut rooms = Vec::new();
        for id in scene::home_rooms(index) {
            let channel = chat.channel(id);
            let open = |channel: &Channel| channel.live_timeline().capacity(TIMELINE_CAPACITY);
            let timeline = once_allowed(&chat, channel.clone(), open).await?;
            if timeline.has_older() {
                tokio::spawn(timeline.load_older(30).into_future());
            }
            let members = once_allowed(&chat, channel.clone(), Channel::live_members).await?;
            rooms.push(Room { channel, timeline, members, newest: None });
        }
        Ok(Self { index, chat, conversations, rooms, present: Arc::default() })
    }

    /// Opens the streams that need the network to open.
    fn listen(&self) -> Vec<Updates<()>> {
        let (chat, me, channel) =
            (&self.chat, self.chat.current_user(), self.rooms[0].channel.clone());
        let mut readers = vec![
            follow(chat, me.clone(), pubnub_chat::User::on_mentioned, drop),
            follow(chat, me.clone(), pubnub_chat::User::on_invited, drop),
            follow(chat, me, pubnub_chat::User::on_restriction_changed, drop),
            follow(chat, channel.clone(), Channel::on_typing_changed, drop),
            follow(chat, channel.clone(), Channel::on_read_receipt_received, drop),
            follow(chat, channel, Channel::on_custom_event::<serde_json::Value>, drop),
        ];
        for Room { channel, .. } in &self.rooms {
            let check = in_order(chat.user_id().clone(), channel.id().to_string());
            readers.push(follow(chat, channel.clone(), Channel::on_message_received, check));
            let (id, present) = (channel.id().to_string(), self.present.clone());
            let show = move |users| drop(present.lock().insert(id.clone(), users));
            readers.push(follow(chat, channel.clone(), Channel::on_presence_changed, show));
        }
        readers.into_iter().map(|reader| chat.spawn(reader)).collect()
    }

    fn read(&mut self) {
        self.conversations.try_recv();
        self.conversations
            .set_visible(self.conversations.items().iter().map(ConversationSummary::channel));
        for room in &mut self.rooms {
            room.timeline.try_recv();
            room.members.try_recv();
            let last = room.timeline.items().iter().rev().find_map(TimelineItem::message);
            let preview =
                self.conversations.get(&room.channel).and_then(ConversationSummary::last_message);
            for message in last.into_iter().chain(preview) {
                if room.newest < Some(message.timetoken()) {
                    room.newest = Some(message.timetoken());
                    Report::got(self.chat.user_id(), message).tell_parent();
                }
            }
        }
    }

    fn situation(&self, route: Route) -> Situation {
        let room = &self.rooms[fastrand::usize(..self.rooms.len())];
        let recent = room.timeline.items().iter().rev().take(30).filter_map(TimelineItem::message);
        let row = self.conversations.get(&room.channel);
        Situation {
            index: self.index,
            route,
            chat: self.chat.clone(),
            room: room.channel.clone(),
            membership: row.map(|row| row.membership().clone()),
            recent: recent.cloned().collect(),
        }
    }

    async fn views(&mut self) -> Result<Views> {
        // A kill can leave someone muted.
        for user in self.chat.muted_users() {
            self.chat.unmute_user(user).await?;
        }
        // What was refused during a sanction can go now.
        for queued in self.chat.outbox() {
            if queued.error().is_some_and(|error| error.kind() == ErrorKind::AccessDenied) {
                queued.retry().await?;
            }
        }
        self.read();
        let mut views = Views { present: self.present.lock().clone(), ..Views::default() };
        views.unsettled.extend(
            self.chat.outbox().iter().map(|queued| format!("{queued:?}: {:?}", queued.error())),
        );
        let is_stale =
            self.rooms.iter().any(|room| room.timeline.is_stale() || room.members.is_stale());
        views
            .unsettled
            .extend((is_stale || self.conversations.is_stale()).then(|| "a stale list".to_owned()));
        for Room { channel, timeline, members, .. } in &self.rooms {
            let line =
                |item: &TimelineItem| item.message().map_or(item.text().to_owned(), views::message);
            views
                .timelines
                .insert(channel.id().to_string(), timeline.items().iter().map(line).collect());
            views.members.insert(
                channel.id().to_string(),
                members.items().iter().map(views::member).collect(),
            );
        }
        let rows = self.conversations.items().iter();
        views.conversations =
            rows.map(|row| (row.channel().id().to_string(), Row::of(row))).collect();
        Ok(views)
    }
}

/// Waits for the network, and for the end of a removal.
async fn once_allowed<E: Clone + Send + 'static, C, T: Send + 'static>(
    chat: &Chat,
    entity: E,
    open: fn(&E) -> C,
) -> pubnub_chat::Result<T>
where
    C: IntoFuture<Output = pubnub_chat::Result<T>, IntoFuture: Send> + 'static,
{
    loop {
        let entity = entity.clone();
        match chat.keep_trying(move || open(&entity)).await {
            Err(error) if error.kind() == ErrorKind::AccessDenied => sleep(4 * FRAME).await,
            opened => return opened,
        }
    }
}

/// Opens a stream, and hands on its items.
fn follow<E: Clone + Send + 'static, C, T: Send + 'static>(
    chat: &Chat,
    entity: E,
    open: fn(&E) -> C,
    mut each: impl FnMut(T) + Send + 'static,
) -> BoxFuture<'static, ()>
where
    C: IntoFuture<Output = pubnub_chat::Result<Updates<T>>, IntoFuture: Send> + 'static,
{
    let chat = chat.clone();
    async move {
        match once_allowed(&chat, entity, open).await {
            Ok(stream) => stream.map(&mut each).collect().await,
            Err(error) => Report::Problem(format!("a stream did not open: {error}")).tell_parent(),
        }
    }
    .boxed()
}

/// This server's history neither trails nor fails for good, so only a removal excuses a gap.
fn in_order(user: UserId, room: String) -> impl FnMut(pubnub_chat::Result<Message, Gap>) + Send {
    let mut newest = None;
    move |item| match item {
        Ok(message) => {
            Report::got(&user, &message).tell_parent();
            if newest.replace(message.timetoken()) >= Some(message.timetoken()) {
                Report::Problem(format!("late or repeated: {message:?}")).tell_parent();
            }
        }
        Err(gap) if gap.cause() == GapCause::HistoryUnavailable => {
            Report::Gap { user: user.to_string(), room: room.clone(), at: SystemTime::now() }
                .tell_parent();
        }
        Err(gap) => Report::Problem(format!("a gap: {gap}")).tell_parent(),
    }
}
