//! Reports of messages, for a channel's moderators.

use serde_json::json;

use crate::{
    awaitable::plain_calls,
    chat::{
        client::chat::Chat,
        entities::channel::Channel,
        messages::{composition::Composition, history::GetHistory, message::Message},
    },
    conventions::{
        moderation::{REPORT_EVENT, moderation_channel},
        references::root_channel,
    },
    model::{ChannelId, Gap, Payload, Post, Reported, Result, Timetoken, UserId},
    stream::Updates,
};

/// Leaves room for the reason, however the text has to be escaped.
const MAX_TEXT_BYTES: usize = 4096;

/// A user's report of a message. All but the reporter's id and the time is the reporter's claim.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    claim: Reported,
    reporter: Option<UserId>,
    timetoken: Timetoken,
}

impl Report {
    fn read(_: &Chat, _: &ChannelId, post: Post) -> Option<Self> {
        let Payload::Report(claim) = post.payload else { return None };
        Some(Self { claim: *claim, timetoken: post.timetoken, reporter: post.publisher })
    }

    /// Why it was reported.
    pub fn reason(&self) -> &str {
        &self.claim.reason
    }

    /// The message's text at the time. This crate cuts one over 4 KiB short.
    pub fn text(&self) -> Option<&str> {
        self.claim.text.as_deref()
    }

    /// The channel or thread that the message is on. It is never another channel than the one whose
    /// reports these are.
    pub fn channel_id(&self) -> &ChannelId {
        &self.claim.channel
    }

    /// The timetoken of the message.
    pub fn message_timetoken(&self) -> Option<Timetoken> {
        self.claim.message
    }

    /// The author of the message.
    pub fn reported_user_id(&self) -> Option<&UserId> {
        self.claim.author.as_ref()
    }

    /// Who reported it.
    pub fn reporter_id(&self) -> Option<&UserId> {
        self.reporter.as_ref()
    }

    /// Set if PubNub's automatic moderation made the report.
    pub fn auto_moderation_id(&self) -> Option<&str> {
        self.claim.auto_moderation_id.as_deref()
    }

    /// When it was reported.
    pub fn timetoken(&self) -> Timetoken {
        self.timetoken
    }
}

fn is_report(post: &Post) -> bool {
    matches!(post.payload, Payload::Report(_))
}

plain_calls! {
    /// See [`Message::report`].
    ReportMessage -> ();
    /// See [`Channel::on_message_reported`].
    OnMessageReported -> Updates<Result<Report, Gap>>;
}

impl Message {
    /// Reports the message to the moderators of its channel, in one request.
    ///
    /// A reply in a thread is reported on the channel that the thread belongs to, where the
    /// moderators are listening. PubNub's Chat SDK reports it on the thread instead.
    ///
    /// ```
    /// # use pubnub_chat::*;
    /// # #[tokio::main] async fn main() -> Result<()> {
    /// # let server = LocalServer::start().await?;
    /// # let chat = Chat::connect(server.config("alice")).await?;
    /// # let room = chat.create_channel("support").await?;
    /// # let message = room.send_text("Hello").await?;
    /// message.report("spam").await?;
    /// let reports = room.get_message_reports_history().await?;
    /// assert_eq!(reports.items()[0].reason(), "spam");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// - `InvalidInput` if the channel's id has over 65 characters, or the report is too large.
    /// - `AccessDenied` without the `write` permission on `PUBNUB_INTERNAL_MODERATION_{channel}`.
    /// - `Network`, `Timeout` or [another kind](crate::ErrorKind) if a request fails.
    pub fn report(&self, reason: impl Into<String>) -> ReportMessage {
        let text = if self.text().len() > MAX_TEXT_BYTES {
            &self.excerpt(MAX_TEXT_BYTES).text
        } else {
            self.text()
        };
        let payload = json!({
            "type": REPORT_EVENT,
            "reason": reason.into(),
            "text": text,
            "reportedMessageTimetoken": self.timetoken(),
            "reportedMessageChannelId": self.channel,
            "reportedUserId": self.author_id(),
        });
        let home = root_channel(&self.channel);
        let report = Composition::new(&self.chat, moderation_channel(&home), payload);
        ReportMessage::new(async move { report.send(true).await.map(drop) })
    }
}

impl Channel {
    /// The reports of its messages from now on, with the promises of
    /// [`on_message_received`](Self::on_message_received).
    pub fn on_message_reported(&self) -> OnMessageReported {
        let (chat, reports) = (self.chat.clone(), moderation_channel(self.id()));
        OnMessageReported::new(
            async move { chat.open_messages(reports, is_report, Report::read).await },
        )
    }

    /// Past reports of its messages, at one request a page.
    pub fn get_message_reports_history(&self) -> GetHistory<Report> {
        self.chat.event_history(moderation_channel(self.id()), is_report, Report::read)
    }
}
