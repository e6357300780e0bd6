//! Live lists of members and memberships.

use pubnub_chat::{ErrorKind, ListDiff, Membership, MembershipEntry, Permissions, Route};

use crate::support::{
    FOR_EVER, Outcome, Seen, Stage, ids, in_set_ups, next, over_both_links, settled, soon, until,
    until_list, user_ids,
};

async fn diffs_follow_the_callers_order_and_predicate(stage: Stage) -> Outcome {
    for (id, name) in [("u1", "Mia"), ("u2", "Zed"), ("u3", "Ann")] {
        stage.admin.set_user(id).name(name).await?;
    }
    stage.owners_room.add_members(["u1", "u2"]).await?;
    let list = stage.room.live_members().retain(|member| !member.is_pending());
    let mut list = list.sort_by(|a, b| a.user().name().cmp(&b.user().name())).await?;
    let mut copy = list.items().to_vec();
    let mut step = async |expected: &[&str]| {
        let diffs = soon(list.next()).await.unwrap();
        for diff in diffs.clone() {
            diff.apply(&mut copy);
        }
        assert_eq!((user_ids(&copy), &copy[..]), (expected.to_vec(), list.items()));
        diffs
    };
    let status =
        |id, status| stage.admin.set_members("room", [MembershipEntry::new(id).status(status)]);

    status("u3", "pending").await?;
    status("u3", "active").await?;
    let diffs = step(&["u3", "u1", "u2"]).await;
    assert!(
        matches!(&diffs[..], [ListDiff::Insert { index: 0, value }] if value.user().name() == Some("Ann"))
    );
    status("u1", "away").await?;
    assert!(matches!(step(&["u3", "u1", "u2"]).await[..], [ListDiff::Update { index: 1, .. }]));
    stage.admin.set_user("u2").name("Bea").await?;
    step(&["u3", "u2", "u1"]).await;
    stage.admin.remove_members("room", ["u3"]).await?;
    assert_eq!(step(&["u2", "u1"]).await, [ListDiff::Remove { index: 0 }]);
    Ok(())
}

async fn a_rename_reaches_two_lists_and_the_users_own_stream(stage: Stage) -> Outcome {
    stage
        .also_grant("alice", |token| {
            token.user("u2", Permissions::GET).channel("u2", Permissions::READ)
        })
        .await?;
    stage.owner.create_user("u2").await?;
    let (other, user) =
        (stage.create_channel("other").await?, stage.alice.get_user("u2").await?.unwrap());
    stage.admin.set_memberships("u2", ["room", "other"]).await?;
    let (lists, mut updates) =
        ([stage.room.live_members().await?, other.live_members().await?], user.on_updated());
    stage.admin.set_user("u2").name("Renamed").await?;
    assert_eq!(next(&mut updates).await.name(), Some("Renamed"));
    for mut list in lists {
        until_list(&mut list, |rows| rows[0].user().name() == Some("Renamed")).await;
    }
    Ok(())
}

async fn my_channels_follow_another_clients_changes(stage: Stage) -> Outcome {
    let mut mine = stage.alice.current_user().live_memberships().await?;
    stage.admin.set_members("room", ["alice"]).await?;
    until_list(&mut mine, |rows| !rows.is_empty()).await;
    assert_eq!(mine.items()[0].channel().name(), Some("Room"));
    assert_eq!(
        stage.alice.current_user().where_present().await?,
        ["alice"],
        "it listens on its own channel only"
    );

    let mut following = stage.alice.current_user().live_memberships().follow_channels().await?;
    stage.admin.set_channel("room").name("Hall").await?;
    until_list(&mut following, |rows| rows[0].channel().name() == Some("Hall")).await;

    stage.admin.remove_members("room", ["alice"]).await?;
    until_list(&mut mine, <[_]>::is_empty).await;
    until_list(&mut following, <[_]>::is_empty).await;
    until(async || !stage.room.is_present("alice").await.unwrap()).await;
    Ok(())
}

async fn a_removal_while_a_page_is_on_its_way_stays_and_skips_nobody(stage: Stage) -> Outcome {
    stage.fill_room(250).await?;
    let (tap, _bob, room) = stage.enter_tapped("bob").await?;
    stage.server.faults_for("bob").delay_requests(Route::ReadObjects, FOR_EVER);
    let loading = tokio::spawn(room.live_members().into_future());
    until(async || tap.count(Seen::is_object_read) == 1).await;
    stage.admin.get_channel("room").await?;
    stage.admin.remove_members("room", ["m00002", "m00003"]).await?;
    stage.server.faults().clear();

    let mut list = soon(loading).await??;
    assert!(list.items().len() >= 248, "half loaded");
    until_list(&mut list, |rows| rows.len() == 248).await;
    let mut expected = ids("m", 250);
    expected.drain(2..4);
    assert_eq!(user_ids(list.items()), expected);
    Ok(())
}

async fn a_first_load_that_fails_is_an_error(stage: Stage) -> Outcome {
    stage.server.faults().fail_requests(Route::ReadObjects, 403, stage.tries_when_refused());
    assert_eq!(soon(stage.room.live_members()).await.unwrap_err().kind(), ErrorKind::AccessDenied);
    stage.server.faults().go_offline();
    assert_eq!(soon(stage.room.live_members()).await.unwrap_err().kind(), ErrorKind::Network);
    stage.server.faults().go_online();
    assert_eq!(soon(stage.room.live_members()).await?.items(), []);
    Ok(())
}

async fn five_thousand_members_survive_a_storm_of_removals(stage: Stage) -> Outcome {
    stage.fill_room(5000).await?;
    let mut list = stage.room.live_members().await?;
    assert_eq!(user_ids(list.items()), ids("m", 5000));
    for batch in ids("m", 1000).chunks(100) {
        stage.admin.remove_members("room", batch).limit(1).await?;
    }
    until_list(&mut list, |rows| rows.len() == 4000).await;
    assert_eq!(user_ids(list.items()), ids("m", 5000)[1000..]);
    Ok(())
}

#[tokio::test]
async fn fifty_thousand_memberships_load_and_follow() -> Outcome {
    let stage = Stage::new().await?;
    for batch in ids("c", 50_000).chunks(100) {
        stage.admin.set_memberships("alice", batch).limit(1).await?;
    }
    let mut list = stage.alice.current_user().live_memberships().await?;
    assert!(
        list.items()
            .iter()
            .map(Membership::channel)
            .map(|channel| channel.id().as_str())
            .eq(ids("c", 50_000))
    );
    settled(&stage.alice).await;
    stage.admin.remove_memberships("alice", ["c49998"]).limit(1).await?;
    assert_eq!(soon(list.next()).await.unwrap(), [ListDiff::Remove { index: 49_998 }]);
    Ok(())
}

async fn following_channels_opens_despite_a_join_and_leave_meanwhile(stage: Stage) -> Outcome {
    stage.server.faults().delay_requests(Route::Subscribe, FOR_EVER);
    let opening =
        tokio::spawn(stage.alice.current_user().live_memberships().follow_channels().into_future());
    until(async || stage.alice.status().is_catching_up()).await;
    stage.room.join().await?;
    stage.room.leave().await?;
    stage.server.faults().clear();
    assert_eq!(soon(opening).await??.items(), []);
    Ok(())
}

in_set_ups!([long_poll, websocket, production]:
    diffs_follow_the_callers_order_and_predicate,
    a_rename_reaches_two_lists_and_the_users_own_stream,
    my_channels_follow_another_clients_changes,
    a_removal_while_a_page_is_on_its_way_stays_and_skips_nobody,
    a_first_load_that_fails_is_an_error,
);

in_set_ups!([long_poll, production]:
    following_channels_opens_despite_a_join_and_leave_meanwhile,
);

over_both_links!(five_thousand_members_survive_a_storm_of_removals,);
