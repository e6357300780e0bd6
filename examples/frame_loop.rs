//! Reads streams from a plain thread that draws frames, as an egui app would.
//!
//! The UI thread never awaits. Each frame takes what is ready with `try_recv`, and `wake_with`
//! asks for a frame when there is more. Run it with `cargo run --example frame_loop`.

use std::{thread, time::Duration};

use pubnub_chat::{Channel, Chat, LiveList, LocalServer, Membership, Result, Updates};
use tokio::{runtime::Runtime, time::sleep};

struct App {
    channel: Channel,
    channel_updates: Updates<Channel>,
    members: LiveList<Membership>,
}

impl App {
    /// With egui, `repaint` is `move || context.request_repaint()`.
    async fn new(
        channel: Channel,
        repaint: impl Fn() + Clone + Send + Sync + 'static,
    ) -> Result<Self> {
        let mut channel_updates = channel.on_updated();
        let mut members = channel.live_members().await?;
        channel_updates.wake_with(repaint.clone());
        members.wake_with(repaint);
        Ok(Self { channel, channel_updates, members })
    }

    /// One frame, like `eframe::App::update`.
    fn update(&mut self, frame: usize) {
        while let Some(channel) = self.channel_updates.try_recv() {
            self.channel = channel;
        }
        // Reading a batch applies it to `items`, so an immediate-mode UI can ignore the diffs.
        while self.members.try_recv().is_some() {}

        let members: Vec<_> = self.members.items().iter().map(describe).collect();
        let title = self.channel.name().unwrap_or_default();
        println!("frame {frame}: {title} [{}]", members.join(", "));
    }
}

fn describe(member: &Membership) -> String {
    format!("{} ({})", member.user().id(), member.status().unwrap_or("here"))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Its threads do the client's I/O, so it must outlive the window.
    let runtime = Runtime::new()?;
    let server = runtime.block_on(LocalServer::start())?;

    let ui_thread = thread::current();
    let (chat, mut app) = runtime.block_on(async {
        let chat = Chat::connect(server.config("alice")).await?;
        let channel = chat.create_channel("support").name("Support").await?;
        let app = App::new(channel, move || ui_thread.unpark()).await?;
        Result::<_>::Ok((chat, app))
    })?;

    let bob = runtime.spawn(async move {
        let outcome = come_and_go(&server).await;
        // Closing ends the streams, which wakes the UI thread one last time.
        chat.close().await.and(outcome)
    });

    for frame in 1.. {
        app.update(frame);
        if app.members.has_ended() {
            break;
        }
        thread::park();
    }
    Ok(runtime.block_on(bob)??)
}

/// Another client, whose changes reach the UI as events.
async fn come_and_go(server: &LocalServer) -> Result<()> {
    let pause = || sleep(Duration::from_millis(400));
    let bob = Chat::connect(server.config("bob")).await?;
    pause().await;
    let channel = bob.update_channel("support").name("Help desk").await?;
    pause().await;
    let membership = channel.join().await?;
    pause().await;
    membership.update().status("away").await?;
    pause().await;
    channel.leave().await?;
    pause().await;
    Ok(())
}
