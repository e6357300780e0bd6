//! A local server with what one piece of work needs, behind a link.

use futures::future::try_join_all;
use pubnub_chat::{Channel, Chat, Config, LocalServer, Objects};

use super::{
    Work,
    link::{Link, Origin},
};
use crate::Result;

pub(super) const ME: &str = "bench";
pub(super) const CHANNELS: usize = 300;
pub(super) const MESSAGES_EACH: usize = 3;
pub(super) const MEMBERS: usize = 5000;
pub(super) const FOLLOWING: usize = 100_000;
pub(super) const THREADS: usize = 5;
pub(super) const INVITEES: usize = 200;

pub(super) struct Scene {
    pub(super) link: Link,
    server: LocalServer,
    /// As another user sees them, who is not behind the link.
    channels: Vec<Channel>,
}

pub(super) fn ids(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|n| format!("{prefix}{n:05}")).collect()
}

async fn fill(admin: &Objects) -> Result {
    for batch in ids("m", MEMBERS).chunks(100) {
        admin.set_members("room", batch).limit(1).await?;
    }
    Ok(())
}

impl Scene {
    pub(super) async fn for_work(work: Work, origin: Origin) -> Result<Self> {
        let server = LocalServer::start().await?;
        let other = Chat::connect(server.config("other")).await?;
        let admin = Objects::new(server.config("other"))?;
        let room = other.create_channel("room").kind("group").await?;
        let mut scene =
            Self { link: Link::to(server.url(), origin).await?, server, channels: Vec::new() };
        match work {
            Work::OpenConversation | Work::React => {
                for text in ids("text ", 30) {
                    room.send_text(text).await?;
                }
            }
            Work::Members => fill(&admin).await?,
            Work::Jump | Work::OpenAtUnread | Work::PageForwards => {
                admin.set_members("room", [ME]).await?;
                for batch in ids("text ", FOLLOWING).chunks(20) {
                    try_join_all(
                        batch.iter().map(|text| room.send_text(text).unordered().into_future()),
                    )
                    .await?;
                }
            }
            Work::Details => {
                fill(&admin).await?;
                for (index, text) in ids("text ", 25).into_iter().enumerate() {
                    let message = room.send_text(text).await?;
                    if index < THREADS {
                        message.reply_in_thread("reply").await?;
                    }
                }
            }
            Work::Invite => {
                try_join_all(
                    ids("m", INVITEES).into_iter().map(|id| other.create_user(id).into_future()),
                )
                .await?;
            }
            _ => {
                let ids = ids("c", CHANNELS);
                scene.channels = try_join_all(
                    ids.iter().map(|id| other.create_channel(id).kind("group").into_future()),
                )
                .await?;
                for batch in ids.chunks(100) {
                    admin.set_memberships(ME, batch).limit(1).await?;
                }
                for _ in 0..MESSAGES_EACH {
                    scene.send_everywhere("hello").await?;
                }
            }
        }
        Ok(scene)
    }

    pub(super) fn config(&self) -> Config {
        self.link.reached_by(self.server.config(ME))
    }

    /// Sends a message to every channel, whose event does not reach us.
    pub(super) async fn lose(&self, text: &str) -> Result {
        self.server.faults_for(ME).lose_events(true);
        self.send_everywhere(text).await?;
        self.server.faults().clear();
        Ok(())
    }

    async fn send_everywhere(&self, text: &str) -> Result {
        try_join_all(self.channels.iter().map(|channel| channel.send_text(text).into_future()))
            .await?;
        Ok(())
    }
}
