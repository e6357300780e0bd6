//! The data file.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use pubnub_chat::{ErrorKind, LocalServer};
use rusqlite::{Connection, config::DbConfig};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{ok, pluck, start_with, timeless};

/// Written by the first release. Never make it anew: it stands for files that users have.
const FORMAT_1: &[u8] = include_bytes!("fixtures/format-1.db");

pub(crate) fn fixture() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("chat.db");
    fs::write(&path, FORMAT_1).unwrap();
    (folder, path)
}

/// Leaves the change in the write-ahead log, as a killed program would.
fn edit_and_crash(path: &Path, sql: &str) {
    let db = Connection::open(path).unwrap();
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    db.execute_batch(sql).unwrap();
}

async fn assert_refused_and_untouched(path: &Path, reason: &str) {
    let snapshot = || -> BTreeMap<_, _> {
        let files =
            fs::read_dir(path.parent().unwrap()).unwrap().map(|entry| entry.unwrap().path());
        files.map(|file| (file.clone(), fs::read(file).unwrap())).collect()
    };
    let before = snapshot();
    let error = LocalServer::builder().data_file(path).start().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::LocalServer);
    assert!(error.message().contains(reason) && error.message().contains("chat.db"), "{error}");
    assert!(snapshot() == before, "files changed: {error}");
}

#[tokio::test]
async fn a_format_1_file_opens_whole() {
    let (_folder, path) = fixture();
    let (_server, api) = start_with(LocalServer::builder().data_file(path)).await;
    let users = api.read("/uuids").await["data"].take();
    assert_eq!(pluck(&users, "/id"), json!(["ada", "a_z", "Bob", "zoë"]));

    let by_name = api.read("/channels/garden/uuids?sort=uuid.name:desc").await["data"].take();
    assert_eq!(pluck(&by_name, "/uuid/id"), json!(["ghost", "ada"]));

    let all = "include=custom,type,status,uuid.custom,uuid.type,uuid.status";
    assert_eq!(
        timeless(&api.read(&format!("/channels/garden/uuids?{all}")).await["data"]),
        json!([
            {
                "uuid": {
                    "id": "ada", "name": "Ada", "externalId": "x1", "email": "ada@example.com",
                    "profileUrl": "https://example.com/ada", "type": "human", "status": "on",
                    "custom": { "n": 1.5, "ok": true },
                },
                "type": "host", "status": "active", "custom": { "seat": 3 },
            },
            { "uuid": { "id": "ghost" }, "type": null, "status": null, "custom": null },
        ])
    );
    assert_eq!(
        api.read("/channels/garden?include=custom,type,status").await["data"],
        json!({
            "id": "garden", "name": "Garden", "description": "Pots", "type": "group",
            "status": "open", "custom": { "floor": "3" },
            "updated": "2026-12-18T23:43:22.628597Z", "eTag": "fe084e9da3fc44f6a6855f6ca10a8f8c",
        })
    );
    let flags = "include_meta=1&include_uuid=1&include_custom_message_type=1";
    let history =
        ok(api.get(&format!("/v3/history-with-actions/sub-key/k/channel/garden?{flags}")).await);
    assert_eq!(
        history["channels"]["garden"],
        json!([{
            "message": { "text": "hi" }, "timetoken": "17976374026337881", "uuid": "ada",
            "meta": { "m": 1 }, "custom_message_type": "note",
            "actions": { "reaction": { "wave": [{ "uuid": "Bob", "actionTimetoken": "17976374026354183" }] } },
        }])
    );
    assert_eq!(ok(api.get("/v2/objects/other/uuids/eve").await)["data"]["name"], "Eve");
}

#[tokio::test]
async fn a_file_serves_one_server_at_a_time() {
    let folder = tempfile::tempdir().unwrap();
    let builder = LocalServer::builder().data_file(folder.path().join("chat.db"));
    let (first, api) = start_with(builder.clone()).await;
    let written = api.write("/uuids/ada", json!({ "name": "Ada" })).await;
    assert!(builder.clone().start().await.unwrap_err().message().contains("in use"));
    first.shutdown().await;
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1, "a clean stop leaves one file");
    let (_second, api) = start_with(builder).await;
    assert_eq!(api.read("/uuids/ada").await, written);
}

#[tokio::test]
async fn foreign_files_are_left_alone() {
    let (_folder, path) = fixture();
    fs::write(&path, "my notes").unwrap();
    assert_refused_and_untouched(&path, "not made by").await;
    fs::remove_file(&path).unwrap();
    edit_and_crash(&path, "PRAGMA journal_mode = WAL; CREATE TABLE recipes (name)");
    assert_refused_and_untouched(&path, "not made by").await;
}

#[tokio::test]
async fn newer_files_are_left_alone() {
    let (_folder, path) = fixture();
    Connection::open(&path).unwrap().pragma_update(None, "user_version", 99).unwrap();
    assert_refused_and_untouched(&path, "newer version").await;
    let (_folder, path) = fixture();
    edit_and_crash(&path, "PRAGMA user_version = 99");
    assert_refused_and_untouched(&path, "newer version").await;
}

#[tokio::test]
async fn damaged_files_are_left_alone() {
    let mut scribbled = FORMAT_1.to_vec();
    scribbled[8192..12_288].fill(0xAA);
    for bytes in [&scribbled[..], &FORMAT_1[..FORMAT_1.len() / 2], &FORMAT_1[..40]] {
        let (_folder, path) = fixture();
        fs::write(&path, bytes).unwrap();
        assert_refused_and_untouched(&path, "damaged").await;
    }
    for sql in ["DROP TABLE messages", "DELETE FROM clock"] {
        let (_folder, path) = fixture();
        Connection::open(&path).unwrap().execute_batch(sql).unwrap();
        assert_refused_and_untouched(&path, "damaged").await;
    }
}

#[tokio::test]
async fn a_path_that_cannot_hold_a_file_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    for path in [folder.path().to_owned(), folder.path().join("missing/chat.db")] {
        let error = LocalServer::builder().data_file(path).start().await.unwrap_err();
        assert!(error.message().contains("cannot be opened"), "{error}");
    }
}
