//! The open channel and its streams.

use std::{collections::HashMap, future::pending};

use futures::{FutureExt, StreamExt, TryFutureExt, future::BoxFuture};
use pubnub_chat::{
    Channel, Chat, Draft, LiveList, Membership, Message, Result, TimelineItem, Timetoken, Updates,
    UserId,
};

use crate::{
    app::Calls,
    text::{printable, user_name},
};

pub(crate) const PAGE: usize = 25;

pub(crate) struct Room {
    pub(crate) channel: Channel,
    pub(crate) timeline: LiveList<TimelineItem>,
    pub(crate) draft: Draft,
    pub(crate) pinned: Option<Message>,
    pub(crate) members: Option<LiveList<Membership>>,
    pub(crate) present: Vec<UserId>,
    pub(crate) typists: Vec<UserId>,
    pub(crate) scroll: Scroll,
    /// The read position last sent, so that each is sent once.
    pub(crate) marked_read: Option<Timetoken>,
    chat: Chat,
    names: HashMap<UserId, String>,
    updates: Updates<Channel>,
    presence: Option<Updates<Vec<UserId>>>,
    typing: Option<Updates<Vec<UserId>>>,
    opening: Calls<Result<Opened>>,
}

/// What may need the network to open. The messages do not wait for it.
enum Opened {
    Members(LiveList<Membership>),
    Pinned(Option<Message>),
    Presence(Updates<Vec<UserId>>),
    Typing(Updates<Vec<UserId>>),
}

#[derive(Default)]
pub(crate) struct Scroll {
    /// How far up from the end of `anchor`.
    pub(crate) rows: usize,
    /// The newest message when scrolling began. Later ones must not move the view.
    pub(crate) anchor: Option<Timetoken>,
    /// These two are found by drawing.
    pub(crate) at_top: bool,
    pub(crate) height: usize,
}

impl Room {
    pub(crate) async fn open(chat: Chat, channel: Channel) -> Result<Self> {
        let room = Self {
            timeline: channel.live_timeline().limit(PAGE).await?,
            draft: channel.draft(),
            pinned: None,
            updates: channel.on_updated(),
            channel,
            members: None,
            present: Vec::new(),
            typists: Vec::new(),
            scroll: Scroll::default(),
            marked_read: None,
            chat,
            names: HashMap::new(),
            presence: None,
            typing: None,
            opening: Calls::new(),
        };
        room.open_when_online(|channel| {
            let members =
                channel.live_members().sort_by(|a, b| a.is_pending().cmp(&b.is_pending()));
            members.into_future().map_ok(Opened::Members).boxed()
        });
        room.open_when_online(|channel| {
            channel.on_presence_changed().into_future().map_ok(Opened::Presence).boxed()
        });
        room.read_pin();
        // Public channels have no typing indicators.
        if !room.channel.is_public() {
            room.open_when_online(|channel| {
                channel.on_typing_changed().into_future().map_ok(Opened::Typing).boxed()
            });
        }
        Ok(room)
    }

    fn open_when_online(&self, open: fn(&Channel) -> BoxFuture<'static, Result<Opened>>) {
        let channel = self.channel.clone();
        self.opening.push(self.chat.keep_trying(move || open(&channel)).into_future());
    }

    /// Waits for any of the streams. Safe to cancel, since they are.
    pub(crate) async fn changed(&mut self) -> Result<()> {
        tokio::select! {
            Some(_) = self.timeline.next() => {}
            Some(_) = async { self.members.as_mut()?.next().await } => self.learn_names(),
            Some(users) = async { self.presence.as_mut()?.next().await } => self.present = users,
            Some(users) = async { self.typing.as_mut()?.next().await } => self.typists = users,
            Some(channel) = self.updates.next() => {
                self.channel = channel;
                self.read_pin();
            }
            Some(opened) = self.opening.next() => match opened? {
                Opened::Pinned(message) => self.pinned = message,
                Opened::Members(members) => {
                    self.members = Some(members);
                    self.learn_names();
                }
                Opened::Presence(presence) => self.presence = Some(presence),
                Opened::Typing(typing) => self.typing = Some(typing),
            },
            else => pending().await,
        }
        Ok(())
    }

    fn read_pin(&self) {
        if self.channel.pinned_message_timetoken() != self.pinned.as_ref().map(Message::timetoken) {
            self.open_when_online(|channel| {
                channel.get_pinned_message().into_future().map_ok(Opened::Pinned).boxed()
            });
        }
    }

    pub(crate) fn newest(&self) -> Option<Timetoken> {
        self.timeline.items().iter().rev().find_map(TimelineItem::message).map(Message::timetoken)
    }

    pub(crate) fn scroll_by(&mut self, rows: isize) {
        self.scroll.rows = self.scroll.rows.saturating_add_signed(rows);
        self.scroll.anchor = self.scroll.anchor.or(self.newest());
    }

    /// The name of anyone seen as a member since the room opened, and otherwise the id.
    pub(crate) fn name_of(&self, id: &UserId) -> String {
        self.names.get(id).cloned().unwrap_or_else(|| printable(id.as_str()))
    }

    fn learn_names(&mut self) {
        let users = self.members.iter().flat_map(LiveList::items).map(Membership::user);
        self.names.extend(users.map(|user| (user.id().clone(), user_name(user))));
    }
}
