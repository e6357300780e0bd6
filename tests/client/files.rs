//! Sending, listing, downloading and deleting files.

use std::{
    fs,
    path::{Component, Path},
    sync::Arc,
};

use parking_lot::Mutex;
use pubnub_chat::{Attachment, Chat, ErrorKind, Permissions, Route, SendState, SharedFile};
use serde_json::json;

use crate::support::{Outcome, Reply, Seen, Stage, enter, ids, in_set_ups, next, soon};

const LIMIT: usize = 5 << 20;

type Reports = Arc<Mutex<Vec<(u64, u64)>>>;

fn recorder() -> (Reports, impl Fn(u64, u64) + Send + Sync) {
    let reports = Reports::default();
    (reports.clone(), move |done, total| reports.lock().push((done, total)))
}

fn is_storage(request: &Seen) -> bool {
    request.path == "/storage"
}

#[tokio::test]
async fn the_largest_file_goes_both_ways_with_progress() -> Outcome {
    let (stage, directory) = (Stage::new().await?, tempfile::tempdir()?);
    let (path, data) = (
        directory.path().join("Zoë 100% #1?.png"),
        (0..=250).cycle().take(LIMIT).collect::<Vec<u8>>(),
    );
    fs::write(&path, &data)?;
    let mut heard = stage.enter("bob").await?.1.on_message_received().await?;
    let ((sent, on_sent), (received, on_received)) = (recorder(), recorder());
    stage
        .room
        .send_text("look")
        .attach(Attachment::path(path).on_progress(on_sent))
        .attach(Attachment::bytes("empty", []))
        .await?;

    let message = next(&mut heard).await?;
    let [picture, empty] = message.files() else { panic!("{message:?}") };
    assert_eq!(
        (picture.name(), picture.mime_type(), empty.download().await?),
        ("Zoë 100% #1?.png", Some("image/png"), vec![])
    );
    let pieces = picture.download().on_progress(on_received).stream().into_vec().await?;
    assert!(pieces.len() > 1 && pieces.concat() == data);
    for reports in [sent.lock(), received.lock()] {
        assert!(
            reports.len() > 2
                && reports.is_sorted()
                && reports.last() == Some(&(LIMIT as u64, LIMIT as u64))
        );
    }
    Ok(())
}

async fn what_cannot_be_sent_is_refused_before_any_request(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let huge = directory.path().join("huge");
    fs::File::create(&huge)?.set_len(1 << 40)?;
    for file in [
        Attachment::bytes("big", vec![0; LIMIT + 1]),
        Attachment::path(huge),
        Attachment::path(directory.path()),
        Attachment::path("no/such/file"),
        Attachment::bytes("..", "x"),
    ] {
        assert_eq!(
            room.send_text("x").attach(file.clone()).await.unwrap_err().field(),
            Some("attachment")
        );
        assert_eq!(
            room.queue_text("x").attach(file).await.unwrap_err().field(),
            Some("attachment")
        );
    }
    let crowded =
        (0..200).fold(room.send_text("x"), |send, _| send.attach(Attachment::bytes("a", "a")));
    assert_eq!(crowded.await.unwrap_err().field(), Some("message"));
    assert!(tap.take().is_empty());
    Ok(())
}

#[tokio::test]
async fn the_token_reaches_neither_a_message_nor_the_storage_host() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, bob, room) = stage.enter_tapped("bob").await?;
    bob.set_auth_token("precious-token");
    room.send_text("x").attach(Attachment::bytes("a.txt", "a")).await?.files()[0]
        .download()
        .await?;
    let seen = tap.take();
    assert_eq!((seen.len(), seen.iter().filter(|request| is_storage(request)).count()), (6, 2));
    for request in &seen {
        assert_eq!(
            format!("{request:?}").matches("precious-token").count(),
            usize::from(!is_storage(request)),
            "{request:?}"
        );
    }
    Ok(())
}

async fn a_senders_url_is_never_fetched_and_their_name_is_no_path(stage: Stage) -> Outcome {
    stage.admit_to(["other"]).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let names = [
        "../../etc/passwd",
        "/etc/passwd",
        r"..\..\x",
        "C:evil",
        "..",
        ".bashrc",
        "nul.txt",
        "a\nb",
        "",
    ];
    let files = names.map(|name| json!({"id": "id", "name": name, "url": format!("{}/bait?auth=their-token", tap.url())}));
    stage.publish("eve", "room", &json!({"type": "text", "text": "", "files": files})).await?;
    let message = room.get_history().await?.into_items().remove(0);
    assert_eq!(message.files().len(), names.len());
    for file in message.files() {
        assert!(matches!(
            Path::new(file.name()).components().collect::<Vec<_>>()[..],
            [Component::Normal(_)]
        ));
        assert!(
            !file.name().starts_with(['.', 'n']) && !file.name().contains(['\\', ':', '\n']),
            "{file:?}"
        );
        assert!(matches!(
            file.download().await.unwrap_err().kind(),
            ErrorKind::InvalidInput | ErrorKind::NotFound
        ));
    }
    message.forward("other").await?;
    assert_eq!(tap.count(|request| format!("{request:?}").contains("bait")), 0);
    Ok(())
}

async fn a_failed_upload_sends_no_text_and_a_retry_repeats_no_finished_one(
    stage: Stage,
) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    let mut draft = room.draft();
    for name in ["a", "b"] {
        draft.attach(Attachment::bytes(name, name));
    }
    tap.once(
        1,
        is_storage,
        Reply::With(Reply::response(400, "<Error><Code>Refused</Code></Error>")),
    );
    let queued = draft.queue().await?;
    assert_eq!(soon(queued.sent()).await.unwrap_err().message(), "Refused");
    assert_eq!(
        (queued.state(), queued.file_names(), room.get_history().await?.items().len()),
        (SendState::Failed, vec!["a", "b"], 0)
    );
    queued.retry().await?;
    assert_eq!(soon(queued.sent()).await?.files().len(), 2);
    assert_eq!(room.get_files().await?.len(), 2);
    assert_eq!(draft.send().await?.files().len(), 2);
    Ok(())
}

async fn a_queued_file_survives_a_restart_and_the_loss_of_its_source(stage: Stage) -> Outcome {
    let directory = tempfile::tempdir()?;
    let (config, path) =
        (stage.config("bob").store(directory.path().join("store")), directory.path().join("a.txt"));
    let (bob, room) = enter(config.clone()).await?;
    stage.server.faults().fail_requests(Route::Files, 503, usize::MAX);
    fs::write(&path, "contents")?;
    room.queue_text("look").attach(Attachment::path(&path)).await?;
    bob.close().await?;
    fs::remove_file(path)?;

    let queued = Chat::connect(config).await?.outbox().remove(0);
    stage.server.faults().clear();
    assert_eq!(soon(queued.sent()).await?.files()[0].download().await?, b"contents");
    Ok(())
}

async fn files_are_listed_over_pages_and_go_with_their_message_but_not_with_a_copy(
    stage: Stage,
) -> Outcome {
    stage.admit_to(["second", "third"]).await?;
    stage.beyond_member(&["alice"], "room", Permissions::DELETE).await?;
    stage.beyond_member(&["alice"], "third", Permissions::DELETE).await?;
    let send = |names: &[String]| {
        names.iter().fold(stage.room.send_text("x"), |send, name| {
            send.attach(Attachment::bytes(name, "abc"))
        })
    };
    let (first, second) = (send(&ids("a", 60)).await?, send(&ids("b", 41)).await?);
    let listed = stage.room.get_files().await?;
    assert!(listed.len() == 101 && listed.is_sorted_by_key(|file| file.id().to_owned()));
    // Encrypted, three bytes are stored as a header and one block.
    let size = if stage.is_production() { 42 } else { 3 };
    assert!(listed.iter().all(|file| file.size() == Some(size) && file.created().is_some()));

    let copy = first.forward("second").await?.forward("third").await?.refresh().await?.unwrap();
    assert_eq!(copy.files()[0].download().await?, b"abc");
    copy.erase().await?;
    second.files()[0].delete().await?;
    assert_eq!(second.files()[0].download().await.unwrap_err().kind(), ErrorKind::NotFound);
    second.erase().delete_files(false).await?;
    first.erase().await?;
    let left = stage.room.get_files().await?;
    assert!(
        left.len() == 40 && left.iter().map(SharedFile::name).all(|name| name.starts_with('b'))
    );
    Ok(())
}

async fn a_send_that_is_cancelled_during_its_upload_never_goes(stage: Stage) -> Outcome {
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.once(0, is_storage, Reply::Never);
    let queued = room.queue_text("cancelled").attach(Attachment::bytes("a", "a")).await?;
    crate::support::until(async || tap.count(is_storage) == 1).await;
    queued.cancel().await?;
    let next = soon(room.send_text("next")).await?;
    assert_eq!(room.get_history().await?.items(), [next]);
    Ok(())
}

async fn erasing_anothers_message_spares_the_files_that_it_lists(stage: Stage) -> Outcome {
    stage.beyond_member(&["moderator"], "room", Permissions::DELETE).await?;
    let (_moderator, room) = stage.enter("moderator").await?;
    let honest = stage.room.send_text("mine").attach(Attachment::bytes("a", "a")).await?;
    stage
        .publish(
            "eve",
            "room",
            &json!({"text": "spam", "files": [{"id": honest.files()[0].id(), "name": "a"}]}),
        )
        .await?;
    room.get_history().await?.items()[1].erase().await?;
    assert_eq!(honest.files()[0].download().await?, b"a");
    assert_eq!(
        honest.forward("other").attach(Attachment::bytes("b", "b")).await.unwrap_err().field(),
        Some("attachment")
    );
    Ok(())
}

in_set_ups!([long_poll, production]:
    what_cannot_be_sent_is_refused_before_any_request,
    a_senders_url_is_never_fetched_and_their_name_is_no_path,
    a_failed_upload_sends_no_text_and_a_retry_repeats_no_finished_one,
    a_queued_file_survives_a_restart_and_the_loss_of_its_source,
    files_are_listed_over_pages_and_go_with_their_message_but_not_with_a_copy,
    a_send_that_is_cancelled_during_its_upload_never_goes,
    erasing_anothers_message_spares_the_files_that_it_lists,
);
