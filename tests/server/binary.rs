//! The `pubnub-chat-local` program.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
    process::{Child, Command},
};

use crate::{
    data_file::fixture,
    support::{Api, ok, pluck, soon, until},
};

fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pubnub-chat-local"));
    command.args(arguments).env_remove("PUBNUB_LOCAL_SECRET_KEY");
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

async fn launch(arguments: &[&str]) -> (Child, Api) {
    let mut child = command(arguments).args(["--listen", "127.0.0.1:0"]).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let url = soon(lines.next_line()).await.unwrap().unwrap();
    (child, Api::new(&url))
}

#[tokio::test]
async fn acknowledged_writes_and_the_clock_survive_a_kill() {
    let (_folder, path) = fixture();
    // As if the system's clock had been set back by years since the last run.
    let ahead = (jiff::Timestamp::now().as_second() + 100_000_000) * 10_000_000;
    let sql = "UPDATE clock SET ceiling = ?";
    rusqlite::Connection::open(&path).unwrap().execute(sql, [ahead]).unwrap();

    let mut latest = ahead.cast_unsigned();
    for round in 0..4 {
        let (mut child, api) = launch(&["--quiet", "--data", path.to_str().unwrap()]).await;
        assert!(api.now().await > latest);
        api.add_members("room", &[round.to_string()]).await;
        api.publish("room", json!(round)).await;
        assert_eq!(api.read("/channels/room/uuids?count=1").await["totalCount"], round + 1);
        let history = ok(api.get("/v3/history/sub-key/k/channel/room").await);
        assert_eq!(pluck(&history["channels"]["room"], "/message"), (0..=round).collect::<Value>());
        latest = api.now().await;
        child.kill().await.unwrap();
    }
}

#[cfg(unix)]
#[tokio::test]
async fn requests_are_logged_without_secrets_and_an_interrupt_stops_cleanly() {
    let (child, api) = launch(&["--secret-key", "hush"]).await;
    assert_eq!(api.with("auth", "hush").try_read("/uuids").await.0, 403);
    let interrupt = format!("kill -INT {}", child.id().unwrap());
    assert!(Command::new("sh").args(["-c", &interrupt]).status().await.unwrap().success());
    let output = soon(child.wait_with_output()).await.unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success());
    assert!(log.contains("GET /v2/objects/k/uuids 403") && !log.contains("hush"), "{log}");
}

#[tokio::test]
async fn a_port_in_use_is_a_clear_error_and_creates_no_file() {
    let (_child, api) = launch(&[]).await;
    let folder = tempfile::tempdir().unwrap();
    let (address, path) = (api.origin.trim_start_matches("http://"), folder.path().join("new.db"));
    let mut second = command(&["--listen", address, "--data", path.to_str().unwrap()]);
    let output = soon(second.output()).await.unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.starts_with(&format!("error: cannot listen on {address}")), "{message}");
    assert_eq!((output.status.code(), output.stdout.len(), path.exists()), (Some(1), 0, false));
}

#[tokio::test]
async fn a_thousand_waiting_subscribers_each_get_the_event() {
    // They are fewer where the system allows no more, since other tests open files meanwhile.
    let count = (rlimit::increase_nofile_limit(4096).unwrap() / 2).min(1000);
    let (_child, api) = launch(&["--quiet"]).await;
    let cursor = api.now().await;
    let mut polls = Vec::new();
    for user in 0..count {
        let mut poll = TcpStream::connect(api.origin.trim_start_matches("http://")).await.unwrap();
        let request =
            format!("GET /v2/subscribe/k/room/0?tt={cursor}&uuid={user} HTTP/1.0\r\n\r\n");
        poll.write_all(request.as_bytes()).await.unwrap();
        polls.push(poll);
    }
    until(async || api.occupancy("room").await == count).await;
    api.write("/channels/room", json!({ "name": "Renamed" })).await;
    for mut poll in polls {
        let mut answer = String::new();
        soon(poll.read_to_string(&mut answer)).await.unwrap();
        assert!(answer.contains("Renamed"), "{answer}");
    }
}

#[tokio::test]
async fn the_flags_switch_the_features_of_the_keyset() {
    let (_child, api) = launch(&["--quiet", "--access-manager", "hush"]).await;
    assert_eq!(api.try_read("/uuids").await.0, 403);

    let (_child, api) =
        launch(&["--quiet", "--no-listing", "--no-history", "--no-object-events"]).await;
    assert_eq!(api.try_read("/uuids").await.0, 403);
    assert_eq!(api.get("/v3/history/sub-key/k/channel/room").await.0, 400);
    let cursor = api.now().await;
    api.write("/channels/room", json!({ "name": "Unannounced" })).await;
    api.publish("room", json!("text")).await;
    let events = ok(api.get(&format!("/v2/subscribe/k/room/0?tt={cursor}&uuid=u")).await);
    assert_eq!(pluck(&events["m"], "/d"), json!(["text"]));
}

#[tokio::test]
async fn the_size_limits_are_flags_and_a_reserved_custom_type_is_refused() {
    let (_child, api) =
        launch(&["--quiet", "--max-message-size", "5", "--max-file-size", "3"]).await;
    let publish = "/publish/p/k/0/room/0";
    assert_eq!(api.post(publish, json!("abc")).await.0, 200);
    assert_eq!(api.post(publish, json!("abcd")).await.0, 413);
    assert_eq!(api.with("custom_message_type", "pn_a").post(publish, json!(1)).await.0, 400);
    let ticket =
        ok(api.post("/v1/files/k/channels/c/generate-upload-url", json!({"name": "a"})).await);
    for (size, status) in [(3, 204), (4, 400)] {
        assert_eq!(crate::platform::upload(&api, &ticket, vec![0; size]).await.status(), status);
    }
}
