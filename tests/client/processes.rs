//! A store under real processes: killed, doubled, and short of disk or permission.

#![cfg(unix)]

use std::{env, fs, os::unix::fs::PermissionsExt, path::Path, process::Stdio};

use nix::{
    sys::resource::{Resource, getrlimit, setrlimit},
    unistd::{Uid, setuid},
};
use pubnub_chat::{Chat, Config, Outgoing};
use serde_json::json;
use tempfile::tempdir;
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
    signal::unix::{SignalKind, signal},
};

use crate::support::{Outcome, Reply, Seen, Stage, Tap, enter, soon, texts, until};

const TEXTS: [&str; 3] = ["one", "two", "three"];

fn config(origin: &str, store: &Path) -> Config {
    Config::new("sub-local", "bob").publish_key("pub-local").origin(origin).store(store)
}

/// Another run of this program, as [`child`].
struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Process {
    fn start(role: &str, origin: &str, store: &Path) -> Outcome<Self> {
        let mut child = Command::new(env::current_exe()?)
            .args(["--exact", "processes::child", "--ignored", "--nocapture"])
            .env("PUBNUB_CHAT_TEST_JOB", json!([role, origin, store]).to_string())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        Ok(Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child })
    }

    async fn hear(&mut self) -> Outcome<String> {
        loop {
            let line = soon(self.lines.next_line()).await?.ok_or("the child ended")?;
            if let Some((_, said)) = line.split_once("says: ") {
                return Ok(said.to_owned());
            }
        }
    }
}

#[tokio::test]
#[ignore = "the other tests run it as a process of its own"]
async fn child() -> Outcome {
    let Ok(job) = env::var("PUBNUB_CHAT_TEST_JOB") else { return Ok(()) };
    let (role, origin, store): (String, String, String) = serde_json::from_str(&job)?;
    if role == "unprivileged" && Uid::current().is_root() {
        setuid(Uid::from_raw(65534))?;
    }
    let (chat, room) = match enter(config(&origin, store.as_ref())).await {
        Ok(entered) => entered,
        Err(error) => {
            println!("says: {error}");
            return Ok(());
        }
    };
    for text in TEXTS {
        room.queue_text(text).await?;
    }
    if role == "changing" {
        let message = room.get_history().await?.into_items().remove(0);
        message.edit_text("edited").queue().await?;
        message.add_reaction("👍").queue().await?;
    }
    if role == "short of disk" {
        // With a handler for its signal, a write past the limit fails as on a full disk.
        let _handler = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
        let (soft, hard) = getrlimit(Resource::RLIMIT_FSIZE)?;
        setrlimit(
            Resource::RLIMIT_FSIZE,
            fs::metadata(Path::new(&store).join("outbox.db"))?.len(),
            hard,
        )?;
        let error = room.queue_text("x".repeat(30_000)).await.unwrap_err();
        setrlimit(Resource::RLIMIT_FSIZE, soft, hard)?;
        room.queue_text("four").await?;
        println!("says: {error}; {} queued", chat.outbox().len());
    }
    if role == "unprivileged" {
        chat.close().await?;
        println!("says: queued and closed");
    }
    println!("says: queued");
    std::future::pending().await
}

/// Runs the store again, and gives how many publishes that took.
async fn finish(tap: &Tap, store: &Path) -> Outcome<usize> {
    tap.script(|_| Reply::Forward);
    tap.take();
    let chat = Chat::connect(config(tap.url(), store)).await?;
    until(async || chat.outbox().is_empty()).await;
    chat.close().await?;
    Ok(tap.count(Seen::is_publish))
}

fn throttle_publishes(tap: &Tap) {
    tap.script(
        |request| if request.is_publish() { Reply::json(429, &json!({})) } else { Reply::Forward },
    );
}

#[tokio::test]
async fn acknowledged_texts_arrive_once_and_in_order_wherever_the_process_is_killed() -> Outcome {
    for (moment, stored, left_to_publish) in
        [("before", 0, 3), ("during", 0, 3), ("unanswered", 2, 1), ("after", 3, 0)]
    {
        let (stage, store) = (Stage::new().await?, tempdir()?);
        let tap = Tap::before(&stage.server).await?;
        match moment {
            "before" => throttle_publishes(&tap),
            "during" => tap.once(0, Seen::is_publish, Reply::Never),
            "unanswered" => tap.once(1, Seen::is_publish, Reply::ForwardThenNever),
            _ => {}
        }
        let mut process = Process::start("queue", tap.url(), store.path())?;
        assert_eq!(process.hear().await?, "queued");
        until(async || {
            tap.count(Seen::is_publish) > 0
                && stage.room.get_history().await.unwrap().items().len() == stored
        })
        .await;
        process.child.kill().await?;

        assert_eq!(finish(&tap, store.path()).await?, left_to_publish, "{moment}");
        assert_eq!(texts(stage.room.get_history().await?.items()), TEXTS, "{moment}");
    }
    Ok(())
}

#[tokio::test]
async fn a_second_process_is_refused_and_harms_nothing() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let tap = Tap::before(&stage.server).await?;
    throttle_publishes(&tap);
    let mut first = Process::start("queue", tap.url(), store.path())?;
    first.hear().await?;
    let refusal = Process::start("queue", tap.url(), store.path())?.hear().await?;
    assert!(refusal.contains("is in use by another client"), "{refusal}");
    first.child.kill().await?;
    assert_eq!(finish(&tap, store.path()).await?, 3);
    Ok(())
}

#[tokio::test]
async fn a_full_disk_refuses_one_text_and_loses_no_other() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let tap = Tap::before(&stage.server).await?;
    throttle_publishes(&tap);
    let mut process = Process::start("short of disk", tap.url(), store.path())?;
    let said = process.hear().await?;
    assert!(said.contains("the disk is full") && said.ends_with("; 4 queued"), "{said}");
    process.child.kill().await?;
    finish(&tap, store.path()).await?;
    assert_eq!(texts(stage.room.get_history().await?.items()), ["one", "two", "three", "four"]);
    Ok(())
}

#[tokio::test]
async fn a_read_only_directory_is_refused_and_loses_nothing() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempdir()?);
    let tap = Tap::before(&stage.server).await?;
    throttle_publishes(&tap);
    let set_mode = |mode| fs::set_permissions(store.path(), fs::Permissions::from_mode(mode));
    set_mode(0o555)?;
    let refusal = Process::start("unprivileged", tap.url(), store.path())?.hear().await?;
    assert!(refusal.contains("cannot be created: Permission denied"), "{refusal}");

    set_mode(0o777)?;
    assert_eq!(
        Process::start("unprivileged", tap.url(), store.path())?.hear().await?,
        "queued and closed"
    );
    fs::remove_file(store.path().join("outbox.db-journal"))?;
    set_mode(0o555)?;
    let refusal = Process::start("unprivileged", tap.url(), store.path())?.hear().await?;
    set_mode(0o777)?;
    assert!(refusal.contains("read-only"), "{refusal}");
    assert!(
        Chat::connect(config(tap.url(), store.path()))
            .await?
            .outbox()
            .iter()
            .map(Outgoing::text)
            .eq(TEXTS)
    );
    Ok(())
}

#[tokio::test]
async fn acknowledged_changes_survive_a_kill() -> Outcome {
    let (stage, store) = (Stage::new().await?, tempfile::tempdir()?);
    let (tap, message) = (Tap::before(&stage.server).await?, stage.room.send_text("old").await?);
    throttle_publishes(&tap);
    let mut process = Process::start("changing", tap.url(), store.path())?;
    assert_eq!(process.hear().await?, "queued");
    process.child.kill().await?;

    tap.script(|_| Reply::Forward);
    let chat = Chat::connect(config(tap.url(), store.path())).await?;
    until(async || chat.queued_changes().is_empty()).await;
    let message = message.refresh().await?.ok_or("gone")?;
    assert_eq!((message.text(), message.reactions().len()), ("edited", 1));
    assert_eq!(tap.count(Seen::is_action_write), 2);
    Ok(())
}
