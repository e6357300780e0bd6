//! Brings about a queued change, when its turn in the outbox has come.

use std::sync::Arc;

use super::message::Message;
use crate::{
    chat::client::{chat::Chat, setting_writes::unless_refused, turns::Subject},
    conventions::intents,
    model::{ActionKind, Error, ErrorKind, Intent, Payload, Post, Result, Setting, Timetoken},
    unsent::{Unsent, cancelled},
};

impl Chat {
    pub(crate) async fn carry_out(&self, change: &Unsent) -> Result<()> {
        let Some(intent) = change.intent() else { return Ok(()) };
        let message = self.bare_message(change, intent.message().unwrap_or(Timetoken(0)));
        let channel = change.channel.clone();
        let _turn = self
            .turn_at(match intent.message() {
                Some(message) => Subject::Message(channel, message),
                None => Subject::Settings(channel),
            })
            .await;
        // A call that waits for the service may have overtaken it meanwhile.
        if change.progress().is_settled() {
            return Err(cancelled());
        }
        match intent {
            Intent::Edit { value, .. } => message.put_edit(value).await.map(drop),
            Intent::Delete { .. } => {
                message.add(ActionKind::Delete, message.deletion_value()).await?;
                let hiding = async { message.current().await?.hide_thread_if_allowed().await };
                unless_refused("a thread was not looked for", hiding.await)
            }
            Intent::React { value, is_on: true, .. } => {
                message.add(ActionKind::Reaction, value).await.map(drop)
            }
            Intent::React { value, .. } => {
                let current = message.current().await.map_err(|error| error.with_unsent(true))?;
                match &current.own_actions(ActionKind::Reaction, value)[..] {
                    [] => {
                        Err(Error::new(ErrorKind::AlreadyExists, "history shows no such reaction"))
                    }
                    own => current.remove(own).await.map(drop),
                }
            }
            Intent::Set { switch, is_on } => {
                self.apply_setting(&Setting::new(&change.channel, *switch), *is_on).await
            }
        }
    }

    pub(crate) async fn confirm_change(&self, change: &Unsent) -> Result<bool> {
        let Some((intent, at)) = change.intent().and_then(|it| Some((it, it.message()?))) else {
            return Ok(false);
        };
        let current = self.bare_message(change, at).current().await?;
        let Some(action) = intents::proof(intent, self.user_id(), &current.post) else {
            return Ok(false);
        };
        // Its event may have been lost along with its answer.
        self.on_own_action(&change.channel, true, action.clone());
        if matches!(intent, Intent::Delete { .. }) {
            current.hide_thread_if_allowed().await?;
        }
        Ok(true)
    }

    fn bare_message(&self, change: &Unsent, at: Timetoken) -> Message {
        Message::new(self, &change.channel, Arc::new(Post::new(at, None, Payload::Other)))
    }
}

impl Message {
    /// The message is deleted by now, so a refusal here must not pass for a refusal of that.
    async fn hide_thread_if_allowed(self) -> Result<()> {
        unless_refused("a thread was not hidden", self.hide_thread().await.map(drop))
    }
}
