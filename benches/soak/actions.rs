//! What a user does.

use std::time::Duration;

use pubnub_chat::{Attachment, Channel, Chat, Link, Membership, Message, PushDevice, Result};
use serde_json::json;
use tokio::time::sleep;

use crate::{ledger::Report, scene};

const FILE: &[u8] = &[7; 2000];

#[derive(Debug, Clone, Copy)]
pub(crate) enum Action {
    Queue,
    Send,
    Mention,
    Attach,
    Quote,
    ReplyInThread,
    WriteDirectly,
    Edit,
    DeleteOrRestore,
    React,
    Pin,
    ForwardAndErase,
    Report,
    Download,
    MarkRead,
    Type,
    EmitEvent,
    JoinOrLeave,
    Invite,
    RenameUser,
    RenameRoom,
    SetStatus,
    CountUnread,
    Mute,
    Pause,
    RegisterPush,
    RevokeToken,
}

/// Each with how often it is picked.
pub(crate) const ACTIONS: [(Action, usize); 27] = {
    use Action::*;
    [
        (Queue, 40),
        (Send, 12),
        (Mention, 4),
        (Attach, 4),
        (Quote, 4),
        (ReplyInThread, 4),
        (WriteDirectly, 6),
        (Edit, 8),
        (DeleteOrRestore, 6),
        (React, 12),
        (Pin, 2),
        (ForwardAndErase, 1),
        (Report, 1),
        (Download, 3),
        (MarkRead, 20),
        (Type, 12),
        (EmitEvent, 2),
        (JoinOrLeave, 4),
        (Invite, 1),
        (RenameUser, 2),
        (RenameRoom, 1),
        (SetStatus, 3),
        (CountUnread, 1),
        (Mute, 2),
        (Pause, 1),
        (RegisterPush, 1),
        (RevokeToken, 1),
    ]
};

/// What the user has before them.
pub(crate) struct Situation {
    pub(crate) index: usize,
    pub(crate) origin: String,
    pub(crate) chat: Chat,
    pub(crate) room: Channel,
    pub(crate) membership: Option<Membership>,
    /// Newest first.
    pub(crate) recent: Vec<Message>,
}

pub(crate) async fn act(situation: Situation) {
    let weighted =
        Vec::from_iter(ACTIONS.iter().flat_map(|(action, weight)| vec![*action; *weight]));
    let action = weighted[fastrand::usize(..weighted.len())];
    let outcome = match situation.message_for(action) {
        Some(Some(message)) => situation.act_on(action, message).await,
        Some(None) => return,
        None => situation.act(action).await,
    };
    let error = outcome.err().map(|error| format!("{:?}", error.kind()));
    Report::Did { action: format!("{action:?}"), error }.tell_parent();
}

/// No other message has it.
fn new_text() -> String {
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
    /// `None` if the action needs no message.
    #[expect(clippy::option_option, reason = "one that it needs may not be there")]
    fn message_for(&self, action: Action) -> Option<Option<&Message>> {
        use Action::*;
        let suits = |message: &&Message| match action {
            Edit | DeleteOrRestore => message.author_id() == Some(self.chat.user_id()),
            Download => !message.files().is_empty(),
            _ => !message.is_deleted(),
        };
        matches!(
            action,
            Quote
                | ReplyInThread
                | Edit
                | DeleteOrRestore
                | React
                | Pin
                | ForwardAndErase
                | Report
                | Download
                | MarkRead
        )
        .then(|| fastrand::choice(Vec::from_iter(self.recent.iter().filter(suits))))
    }

    /// One of a few, so that the number of conversations levels off.
    fn acquaintance(&self) -> String {
        scene::user((self.index + fastrand::usize(1..4)) % scene::CLIENTS)
    }

    async fn act_on(&self, action: Action, message: &Message) -> Result<()> {
        match action {
            Action::Quote => {
                acknowledged(&self.room, |text| self.room.queue_text(text).quote(message)).await
            }
            Action::ReplyInThread => {
                let thread = message.thread()?;
                acknowledged(&thread, |text| thread.queue_text(text)).await
            }
            Action::Edit => message.edit_text(new_text()).await.map(drop),
            Action::DeleteOrRestore if message.is_deleted() => message.restore().await.map(drop),
            Action::DeleteOrRestore => message.delete().await.map(drop),
            Action::React => message.toggle_reaction("👍").await.map(drop),
            Action::Pin => message.pin().await.map(drop),
            // Erasing sends no event, so it is done where nobody looks.
            Action::ForwardAndErase => {
                message.forward(format!("scratch-{}", self.index)).await?.erase().await
            }
            Action::Report => message.report("spam").await.map(drop),
            Action::Download => {
                if message.files()[0].download().await? != FILE {
                    Report::Problem(format!("the file of {message:?} has changed")).tell_parent();
                }
                Ok(())
            }
            _ => match &self.membership {
                Some(membership) => membership.set_last_read_message(message).await.map(drop),
                None => Ok(Report::Problem("a home room is not listed".to_owned()).tell_parent()),
            },
        }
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
                // It is none of this client's home rooms.
                let other = chat.channel(scene::room(self.index + scene::ROOMS - 1));
                if fastrand::bool() { other.join().await.map(drop) } else { other.leave().await }
            }
            Action::Invite => room.invite(self.acquaintance()).await.map(drop),
            Action::RenameUser => chat.current_user().update().name(new_text()).await.map(drop),
            Action::RenameRoom => room.update().name(new_text()).await.map(drop),
            Action::SetStatus => room.join().status(new_text()).await.map(drop),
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
                let token = scene::grant(&self.origin, chat.user_id().as_str()).await?;
                chat.set_auth_token(&token);
                scene::back_end(&self.origin).await?.revoke_token(token).await
            }
            _ => acknowledged(room, |text| room.queue_text(text)).await,
        }
    }
}
