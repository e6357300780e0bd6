//! The open channel and its streams.

use std::{collections::HashMap, future::pending};

use pubnub_chat::{Channel, LiveList, Membership, Message, Result, Timetoken, Updates, UserId};

use crate::text::{printable, user_name};

pub(crate) const PAGE: usize = 25;

pub(crate) struct Room {
    pub(crate) channel: Channel,
    pub(crate) messages: LiveList<Message>,
    pub(crate) members: LiveList<Membership>,
    pub(crate) present: Vec<UserId>,
    pub(crate) typists: Vec<UserId>,
    pub(crate) scroll: Scroll,
    pub(crate) may_have_older: bool,
    /// The read position last sent, so that each is sent once.
    pub(crate) marked_read: Option<Timetoken>,
    names: HashMap<UserId, String>,
    presence: Updates<Vec<UserId>>,
    /// Public channels have no typing indicators.
    typing: Option<Updates<Vec<UserId>>>,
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
    pub(crate) async fn open(channel: Channel) -> Result<Self> {
        let typing = async {
            match channel.kind() {
                Some("public") => Ok(None),
                _ => channel.on_typing_changed().await.map(Some),
            }
        };
        let (messages, members, presence, typing) = tokio::try_join!(
            channel.live_messages().limit(PAGE),
            channel.live_members().sort_by(|a, b| a.is_pending().cmp(&b.is_pending())),
            channel.on_presence_changed(),
            typing,
        )?;
        // A short list may still have a past, since payloads that are not text use up the limit.
        let may_have_older = messages.items().len() >= PAGE || messages.load_older(PAGE).await?;
        let mut room = Self {
            channel,
            messages,
            members,
            present: Vec::new(),
            typists: Vec::new(),
            scroll: Scroll::default(),
            may_have_older,
            marked_read: None,
            names: HashMap::new(),
            presence,
            typing,
        };
        room.learn_names();
        Ok(room)
    }

    /// Waits for any of the streams. Safe to cancel, since they are.
    pub(crate) async fn changed(&mut self) {
        tokio::select! {
            Some(_) = self.messages.next() => {}
            Some(_) = self.members.next() => self.learn_names(),
            Some(users) = self.presence.next() => self.present = users,
            Some(users) = async { self.typing.as_mut()?.next().await } => self.typists = users,
            else => pending().await,
        }
    }

    pub(crate) fn has_typing(&self) -> bool {
        self.typing.is_some()
    }

    pub(crate) fn newest(&self) -> Option<Timetoken> {
        self.messages.items().last().map(Message::timetoken)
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
        let users = self.members.items().iter().map(Membership::user);
        self.names.extend(users.map(|user| (user.id().clone(), user_name(user))));
    }
}
