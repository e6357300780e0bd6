//! One step for each feature. None depends on another, so a missing switch fails only its own.

use std::time::Duration;

use pubnub_chat::{Attachment, Channel, Chat, Config, Encryption, Link, PushDevice};
use serde_json::{Value, json};

use crate::{
    support::{Findings, Outcome, ensure, eventually, next, skip, until},
    wire::Wire,
};

/// Two members of the room.
struct Pair {
    config: Config,
    host: Chat,
    guest: Chat,
    hosts: Channel,
    guests: Channel,
}

pub(crate) async fn exercise(config: &Config, wire: &Wire, findings: &mut Findings) -> Outcome {
    let host = Chat::connect(config.clone()).await?;
    let guest =
        Chat::connect(config.clone().user_id(wire.id("guest")).sync_muted_users(true)).await?;
    let (hosts, guests) =
        (host.get_or_create_channel(&wire.room).await?, guest.channel(&wire.room));
    tokio::try_join!(hosts.join(), guests.join())?;
    let pair = Pair { config: config.clone(), host, guest, hosts, guests };

    findings.step("The conversation list and read positions", pair.conversations().await);
    findings.step("The outbox and the store", pair.store().await);
    findings.step("Reactions, deleting and restoring", pair.actions().await);
    findings.step("Member lists, suggestions and pausing", pair.members().await);
    findings.step("Forwards, expiry, push keys and unread counts", pair.options().await);
    findings.step("Threads", pair.threads().await);
    findings.step("Mentions, quotes and pins", pair.references().await);
    findings.step("Typing and custom events", pair.events().await);
    findings.step("Reports and the synced mute list", pair.moderation().await);
    findings.step("Encryption", pair.encryption().await);
    findings.step("Erasing, which needs Delete-From-History", pair.erasing().await);
    findings.step("Files", pair.files().await);
    findings.step("Push registration, which needs Mobile Push Notifications", pair.push().await);
    findings.step("Channel groups, which need Stream Controller", pair.groups().await);
    if wire.secret_key.is_some() {
        findings.step("Restrictions", pair.restrictions().await);
    } else {
        skip("Restrictions", "PUBNUB_SECRET_KEY");
    }
    pair.host.close().await?;
    Ok(pair.guest.close().await?)
}

impl Pair {
    async fn conversations(&self) -> Outcome {
        let mut list = self.guest.live_conversations().await?;
        let message = self.hosts.send_text("For the list").await?;
        until(&mut list, |rows| {
            rows.iter().any(|row| row.last_message() == Some(&message) && row.unread_count() > 0)
        })
        .await?;
        let mut receipts = self.hosts.on_read_receipt_received().await?;
        list.items()[0].membership().set_last_read_message(&message).await?;
        until(&mut list, |rows| rows.iter().all(|row| row.unread_count() == 0)).await?;
        ensure(
            next(&mut receipts).await??.last_read_message_timetoken() == message.timetoken(),
            "the receipt is for another message",
        )
    }

    async fn store(&self) -> Outcome {
        let directory = tempfile::tempdir()?;
        let start = async || {
            let chat = Chat::connect(self.config.clone().store(directory.path())).await?;
            Outcome::Ok((chat.channel(self.hosts.id()).live_timeline().await?, chat))
        };
        let (mut timeline, chat) = start().await?;
        let queued = chat.channel(self.hosts.id()).queue_text("Queued").await?;
        until(&mut timeline, |items| {
            items.iter().any(|item| item.text() == "Queued" && item.message().is_some())
        })
        .await?;
        let sent = queued.sent().await?;
        // This is how a send whose answer was lost is recognised.
        eventually(async || Ok(sent.refresh().await?.as_ref() == Some(&sent))).await?;
        chat.close().await?;
        let (timeline, chat) = start().await?;
        ensure(
            timeline.items().iter().any(|item| item.text() == "Queued"),
            "a restart lost the message",
        )?;
        Ok(chat.close().await?)
    }

    async fn actions(&self) -> Outcome {
        let mut messages = self.guests.live_messages().await?;
        let message =
            self.hosts.send_text("Changing").await?.toggle_reaction("👍").await?.delete().await?;
        let shows = |is_changed: bool| {
            move |all: &[pubnub_chat::Message]| {
                all.iter().any(|one| {
                    one.text() == "Changing"
                        && (one.is_deleted(), one.reactions().len())
                            == (is_changed, is_changed.into())
                })
            }
        };
        until(&mut messages, shows(true)).await?;
        message.toggle_reaction("👍").await?.restore().await?;
        until(&mut messages, shows(false)).await
    }

    async fn members(&self) -> Outcome {
        let (mut members, mut draft) =
            (self.guests.live_members().await?, self.guests.draft().without_typing());
        self.guest.pause();
        let renamed = self.host.current_user().update().name("Hostess").await;
        self.guest.resume();
        let renamed = renamed?;
        until(&mut members, |rows| rows.iter().any(|row| *row.user() == renamed)).await?;
        draft.update("@Hostes");
        ensure(
            draft.suggestions(draft.text().len()).await?.len() == 1,
            "the host was not suggested",
        )
    }

    async fn options(&self) -> Outcome {
        let pusher = Chat::connect(self.config.clone().send_pushes(true)).await?;
        let elsewhere = pusher.channel(format!("{}-other", self.hosts.id()));
        let copy = elsewhere
            .send_text("Passed on")
            .ttl(Duration::from_hours(1))
            .await?
            .forward(&self.hosts)
            .await?;
        eventually(async || {
            Ok(copy
                .refresh()
                .await?
                .is_some_and(|read| read.original_channel_id().as_ref() == Some(elsewhere.id())))
        })
        .await?;
        let counts = self.guest.get_unread_messages_counts().await?;
        ensure(counts.iter().any(|unread| unread.count() > 0), "nothing is unread")
    }

    async fn threads(&self) -> Outcome {
        let parent = self.hosts.send_text("Parent").await?;
        let reply = parent.reply_in_thread("Reply").await?;
        let thread = parent.get_thread().await?.ok_or("the thread has no record")?;
        let shown =
            until(&mut thread.live_messages().await?, |replies| replies == [reply.clone()]).await;
        parent.remove_thread().await?;
        shown
    }

    async fn references(&self) -> Outcome {
        let mut mentions = self.guest.current_user().on_mentioned().await?;
        let (quoted, mut draft) = (self.hosts.send_text("Quoted").await?, self.hosts.draft());
        draft.update("@guest");
        draft.add_mention(0..6, Link::user(self.guest.user_id()))?;
        draft.set_quote(Some(&quoted));
        let sent = draft.send().await?;
        ensure(
            next(&mut mentions).await??.message_timetoken() == sent.timetoken(),
            "the mention is for another message",
        )?;
        sent.pin().await?;
        eventually(async || {
            Ok(self
                .guests
                .get_pinned_message()
                .await?
                .is_some_and(|pinned| pinned.quote().is_some_and(|quote| quote.text() == "Quoted")))
        })
        .await
    }

    async fn events(&self) -> Outcome {
        let (mut typing, mut votes) =
            (self.guests.on_typing_changed().await?, self.guests.on_custom_event::<Value>().await?);
        self.hosts.start_typing().await?;
        ensure(
            next(&mut typing).await? == [self.host.user_id().clone()],
            "someone else is typing",
        )?;
        self.hosts.emit_custom_event(json!({ "vote": 2 })).custom_type("vote").await?;
        let vote = next(&mut votes).await??;
        ensure(
            vote.payload()["vote"] == 2 && vote.custom_type() == Some("vote"),
            "the event has changed",
        )
    }

    async fn moderation(&self) -> Outcome {
        let mut reports = self.hosts.on_message_reported().await?;
        self.guests.send_text("Spam").await?.report("spam").await?;
        ensure(next(&mut reports).await??.reason() == "spam", "the reason has changed")?;
        self.guest.mute_user(self.host.user_id()).await?;
        let other_device =
            Chat::connect(self.config.clone().user_id(self.guest.user_id()).sync_muted_users(true))
                .await;
        self.guest.unmute_user(self.host.user_id()).await?;
        let other_device = other_device?;
        eventually(async || Ok(other_device.muted_users().is_empty())).await
    }

    async fn encryption(&self) -> Outcome {
        let keyed = Chat::connect(self.config.clone().cipher_key("not a secret")).await?;
        let sent = keyed.channel(self.hosts.id()).send_text("Hidden").await?;
        eventually(async || {
            Ok(sent.refresh().await?.is_some_and(|read| {
                (read.text(), read.encryption()) == ("Hidden", Encryption::Decrypted)
            }))
        })
        .await
    }

    async fn erasing(&self) -> Outcome {
        let message = self.hosts.send_text("Erased").await?;
        eventually(async || Ok(message.refresh().await?.is_some())).await?;
        message.erase().await?;
        eventually(async || Ok(message.refresh().await?.is_none())).await
    }

    async fn files(&self) -> Outcome {
        let message =
            self.hosts.send_text("A file").attach(Attachment::bytes("é a.txt", "contents")).await?;
        let (downloaded, listed) =
            tokio::join!(message.files()[0].download(), self.hosts.get_files().stream().into_vec());
        message.files()[0].delete().await?;
        ensure(listed?.len() == 1, "the file is not listed")?;
        ensure(downloaded? == b"contents", "the file has changed")
    }

    async fn push(&self) -> Outcome {
        let device = PushDevice::fcm(self.hosts.id().as_str());
        self.host.register_push_channels(&device, [&self.hosts]).await?;
        let listed = eventually(async || {
            Ok(self.host.get_push_channels(&device).await? == [self.hosts.id().clone()])
        })
        .await;
        self.host.unregister_all_push_channels(&device).await?;
        listed
    }

    async fn groups(&self) -> Outcome {
        let group = self.guest.get_channel_group(self.hosts.id());
        group.add_channels([&self.hosts]).await?;
        let heard = async {
            let mut messages = group.on_message_received().await?;
            let sent = self.hosts.send_text("To the group").await?;
            ensure(next(&mut messages).await?? == sent, "another message came")
        }
        .await;
        group.delete().await?;
        heard
    }

    async fn restrictions(&self) -> Outcome {
        let mut notices = self.guest.current_user().on_restriction_changed().await?;
        self.hosts.set_restrictions(self.guest.user_id()).ban(true).await?;
        ensure(next(&mut notices).await??.is_banned(), "the notice is of no ban")?;
        self.hosts.set_restrictions(self.guest.user_id()).await?;
        ensure(
            self.hosts.get_user_restrictions(self.guest.user_id()).await?.is_none(),
            "the ban stands",
        )
    }
}
