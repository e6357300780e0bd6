//! What a user does.

use std::time::Duration;

use pubnub_chat::{
    Attachment, Channel, Chat, Error, Link, Membership, Message, PushDevice, Result,
};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{copies::Route, ledger::Report, scene};

const FILE: &[u8] = &[7; 2000];

#[derive(Debug, Clone, Copy)]
pub(crate) enum Action {
    Queue,
    Send,
    Mention,
    Attach,
    WriteDirectly,
    Type,
    EmitEvent,
    JoinOrLeave,
    Invite,
    RenameUser,
    ReadHistory,
    SetStatus,
    CountUnread,
    Mute,
    Pause,
    RegisterPush,
    RevokeToken,
    On(MessageAction),
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum MessageAction {
    Quote,
    ReplyInThread,
    Edit,
    DeleteOrRestore,
    React,
    Pin,
    ForwardAndErase,
    Report,
    Download,
    MarkRead,
}

/// Each with how often it is picked.
pub(crate) const ACTIONS: [(Action, usize); 27] = [
    (Action::Queue, 40),
    (Action::Send, 12),
    (Action::Mention, 4),
    (Action::Attach, 4),
    (Action::On(MessageAction::Quote), 4),
    (Action::On(MessageAction::ReplyInThread), 4),
    (Action::WriteDirectly, 6),
    (Action::On(MessageAction::Edit), 8),
    (Action::On(MessageAction::DeleteOrRestore), 6),
    (Action::On(MessageAction::React), 12),
    (Action::On(MessageAction::Pin), 2),
    (Action::On(MessageAction::ForwardAndErase), 1),
    (Action::On(MessageAction::Report), 1),
    (Action::On(MessageAction::Download), 3),
    (Action::On(MessageAction::MarkRead), 20),
    (Action::Type, 12),
    (Action::EmitEvent, 2),
    (Action::JoinOrLeave, 4),
    (Action::Invite, 3),
    (Action::RenameUser, 2),
    (Action::ReadHistory, 6),
    (Action::SetStatus, 3),
    (Action::CountUnread, 1),
    (Action::Mute, 2),
    (Action::Pause, 1),
    (Action::RegisterPush, 1),
    (Action::RevokeToken, 1),
];

/// What the user has before them.
pub(crate) struct Situation {
    pub(crate) index: usize,
    pub(crate) route: Route,
    pub(crate) chat: Chat,
    pub(crate) room: Channel,
    /// `None` while they are removed.
    pub(crate) membership: Option<Membership>,
    /// Newest first.
    pub(crate) recent: Vec<Message>,
}

pub(crate) async fn act(situation: Situation) {
    let weighted =
        ACTIONS.iter().flat_map(|(action, weight)| vec![*action; *weight]).collect::<Vec<_>>();
    let action = weighted[fastrand::usize(..weighted.len())];
    if !situation.allows(action) {
        return;
    }
    let outcome = situation.act(action).await;
    let error = outcome.err().map(|error| format!("{:?}", error.kind()));
    Report::Did { action: format!("{action:?}"), error }.tell_parent();
}

/// No other message has it.
pub(crate) fn new_text() -> String {
    format!("{:032x}", fastrand::u128(..))
}

/// Sends or queues a new text, and tells the parent if that succeeds.
async fn acknowledged<C: IntoFuture<Output = Result<T>>, T>(
    channel: &Channel,
    call: impl FnOnce(&str) -> C,
) -> Result<()> {
    let text = new_text();
    call(&text).await?;
    Report::Acknowledged { channel: channel.id().to_string(), text }.tell_parent();
    Ok(())
}

impl Situation {
    fn allows(&self, action: Action) -> bool {
        match action {
            Action::SetStatus | Action::On(MessageAction::MarkRead)
                if self.membership.is_none() =>
            {
                false
            }
            Action::On(action) => self.message_for(action).is_some(),
            Action::Invite => self.guest().is_some(),
            _ => true,
        }
    }

    /// An invitation to one of their home rooms would end a removal.
    fn guest(&self) -> Option<String> {
        let is_away =
            |index: &usize| !scene::home_rooms(*index).contains(&self.room.id().to_string());
        (1..4).map(|step| (self.index + step) % *scene::CLIENTS).find(is_away).map(scene::user)
    }

    fn message_for(&self, action: MessageAction) -> Option<&Message> {
        let suits = |message: &&Message| match action {
            MessageAction::Edit | MessageAction::DeleteOrRestore => {
                message.author_id() == Some(self.chat.user_id())
            }
            MessageAction::Download => !message.files().is_empty(),
            _ => !message.is_deleted(),
        };
        fastrand::choice(self.recent.iter().filter(suits).collect::<Vec<_>>())
    }

    /// One of a few, so that the number of conversations levels off.
    fn acquaintance(&self) -> String {
        scene::user((self.index + fastrand::usize(1..4)) % *scene::CLIENTS)
    }

    async fn act_on_message(&self, action: MessageAction) -> Result<()> {
        let Some(message) = self.message_for(action) else { return Ok(()) };
        match action {
            MessageAction::Quote => {
                acknowledged(&self.room, |text| self.room.queue_text(text).quote(message)).await
            }
            MessageAction::ReplyInThread => {
                let thread = message.thread()?;
                acknowledged(&thread, |text| thread.queue_text(text)).await
            }
            MessageAction::Edit => message.edit_text(new_text()).await.map(drop),
            MessageAction::DeleteOrRestore if message.is_deleted() => {
                message.restore().await.map(drop)
            }
            MessageAction::DeleteOrRestore => message.delete().await.map(drop),
            MessageAction::React => message.toggle_reaction("👍").await.map(drop),
            MessageAction::Pin => message.pin().await.map(drop),
            // Erasing sends no event, so it is done where nobody looks.
            MessageAction::ForwardAndErase => {
                message
                    .forward(format!("{}scratch-{}", scene::OPEN, self.index))
                    .await?
                    .erase()
                    .await
            }
            MessageAction::Report => message.report("spam").await.map(drop),
            MessageAction::Download => {
                if message.files()[0].download().await? != FILE {
                    Report::Problem(format!("the file of {message:?} has changed")).tell_parent();
                }
                Ok(())
            }
            MessageAction::MarkRead => {
                let Some(membership) = &self.membership else { return Ok(()) };
                membership.set_last_read_message(message).await.map(drop)
            }
        }
    }

    async fn ask(&self, request: Value) -> Result<Value> {
        let reply = self.route.post(request.to_string()).await.map_err(Error::outage)?;
        let mut answer: Value = serde_json::from_str(&reply).map_err(Error::outage)?;
        answer.get_mut("ok").map(Value::take).ok_or_else(|| Error::outage(reply))
    }

    async fn act(&self, action: Action) -> Result<()> {
        let Self { chat, room, .. } = self;
        match action {
            Action::Send => acknowledged(room, |text| room.send_text(text)).await,
            Action::Mention => {
                let (mut draft, text) = (room.draft(), new_text());
                draft.update(format!("{text} @you"));
                draft
                    .add_mention(text.len() + 1..text.len() + 5, Link::user(self.acquaintance()))?;
                draft.queue().await?;
                Report::Acknowledged { channel: room.id().to_string(), text }.tell_parent();
                Ok(())
            }
            Action::Attach => {
                acknowledged(room, |text| {
                    room.queue_text(text).attach(Attachment::bytes("a.bin", FILE))
                })
                .await
            }
            Action::WriteDirectly => {
                let direct = chat.create_direct_conversation(self.acquaintance()).await?;
                acknowledged(direct.channel(), |text| direct.channel().queue_text(text)).await
            }
            Action::Type => room.start_typing().await,
            Action::EmitEvent => room.emit_custom_event(json!({ "vote": 1 })).await.map(drop),
            Action::JoinOrLeave => {
                // It is none of this client's home rooms. A private one takes an invitation.
                let other = chat.channel(scene::room(self.index + scene::ROOMS - 1));
                if fastrand::bool() { other.join().await.map(drop) } else { other.leave().await }
            }
            Action::Invite => room.invite_multiple(self.guest()).await.map(drop),
            Action::RenameUser => chat.current_user().update().name(new_text()).await.map(drop),
            Action::ReadHistory => {
                for message in room.get_history().await?.items() {
                    Report::got(chat.user_id(), message).tell_parent();
                }
                Ok(())
            }
            Action::SetStatus => {
                // Joining would end a removal from an open room.
                let Some(membership) = &self.membership else { return Ok(()) };
                membership.update().status(new_text()).await.map(drop)
            }
            Action::CountUnread => chat.get_unread_messages_counts().await.map(drop),
            Action::Mute => {
                let user = self.acquaintance();
                let muted = chat.mute_user(&user).await;
                sleep(Duration::from_secs(5)).await;
                chat.unmute_user(&user).await.and(muted)
            }
            Action::Pause => {
                chat.pause();
                sleep(Duration::from_secs(3)).await;
                chat.resume();
                Ok(())
            }
            Action::RegisterPush => {
                chat.register_push_channels(&PushDevice::fcm(chat.user_id().as_str()), [room]).await
            }
            Action::RevokeToken => {
                let reply = self.ask(json!({"v": 1, "op": "get_token"})).await?;
                let token = reply["token"].as_str().unwrap_or_default();
                chat.set_auth_token(token);
                self.ask(json!({"v": 1, "op": "revoke_token", "token": token})).await.map(drop)
            }
            Action::Queue => acknowledged(room, |text| room.queue_text(text)).await,
            Action::On(action) => self.act_on_message(action).await,
        }
    }
}
