//! Walking lists that change meanwhile.

use pubnub_chat::{ErrorKind, SortBy};
use serde_json::json;

use crate::support::{Outcome, Reply, Seen, Stage, ids, user_ids};

#[tokio::test]
async fn deleting_each_member_while_walking_visits_all() -> Outcome {
    let stage = Stage::new().await?;
    for sort in [SortBy::Id.asc(), SortBy::Updated.desc()] {
        stage.fill_room(250).await?;
        let (mut members, mut visited) = (stage.room.get_members().sort(sort).stream(), 0);
        while let Some(member) = members.next().await {
            member?.delete().await?;
            visited += 1;
        }
        assert_eq!((visited, stage.room.get_members().await?.total()), (250, Some(0)));
    }
    Ok(())
}

#[tokio::test]
async fn a_join_before_the_cursor_repeats_nobody() -> Outcome {
    let stage = Stage::new().await?;
    stage.fill_room(250).await?;
    let mut members = stage.room.get_members().stream();
    let first = members.next().await.unwrap()?;
    stage.room.join().await?;
    let rest = members.into_vec().await?;
    assert_eq!(user_ids([&first].into_iter().chain(&rest)), ids("m", 250));
    Ok(())
}

#[tokio::test]
async fn a_failed_page_is_an_error_and_never_a_shorter_list() -> Outcome {
    let stage = Stage::new().await?;
    stage.fill_room(250).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    tap.once(1, Seen::is_object_read, Reply::json(403, &json!({})));
    assert_eq!(
        room.get_members().stream().into_vec().await.unwrap_err().kind(),
        ErrorKind::AccessDenied
    );

    tap.once(1, Seen::is_object_read, Reply::json(503, &json!({})));
    assert_eq!(
        room.get_members().stream().into_vec().await?.len(),
        250,
        "a passing fault is retried"
    );
    Ok(())
}

#[tokio::test]
async fn pages_are_fetched_as_they_are_read_whatever_their_size() -> Outcome {
    let stage = Stage::new().await?;
    stage.fill_room(10).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    room.get_members().limit(3).stream().next().await.unwrap()?;
    assert_eq!(tap.take().len(), 1);
    for limit in [1, 2, 5, 9, 10, 11] {
        assert_eq!(
            user_ids(&room.get_members().limit(limit).stream().into_vec().await?),
            ids("m", 10)
        );
    }
    let second = room.get_members().limit(4).await?.next().cloned().unwrap();
    assert_eq!(
        user_ids(&room.get_members().limit(4).page(second).stream().into_vec().await?),
        ids("m", 10)[4..]
    );
    Ok(())
}

#[tokio::test]
async fn a_sorted_walk_breaks_ties_by_id() -> Outcome {
    let stage = Stage::new().await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    room.get_members().sort(SortBy::Status).stream().into_vec().await?;
    assert_eq!(tap.take()[0].query["sort"], "status:asc,uuid.id:asc");
    Ok(())
}
