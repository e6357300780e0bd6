//! `Objects`, with no `Chat`.

use pubnub_chat::{ErrorKind, Field, Filter, Include, MembershipEntry, ObjectChange, SortBy};
use serde_json::{Value, json};

use crate::support::{Outcome, Stage, next, over_both_links};

/// The fields that a record has, without its clock and tag.
fn fields(record: impl serde::Serialize) -> Value {
    fn strip(value: &mut Value) {
        if let Some(map) = value.as_object_mut() {
            map.retain(|key, _| key != "updated" && key != "eTag");
            map.values_mut().for_each(strip);
        }
    }
    let mut value = json!(record);
    strip(&mut value);
    value
}

#[tokio::test]
async fn users_and_channels_are_set_read_and_removed() -> Outcome {
    let Stage { admin, server: _server, .. } = Stage::new().await?;
    let set = admin
        .set_user("ada")
        .name("Ada")
        .email("a@example.com")
        .external_id("7")
        .profile_url("https://example.com/a");
    let ada = set.kind("staff").status("here").custom(json!({"level": 2})).await?;
    let always = json!({"id": "ada", "name": "Ada", "email": "a@example.com", "externalId": "7", "profileUrl": "https://example.com/a"});
    assert_eq!(fields(admin.get_user("ada").include(Include::NONE).await?), always);
    assert_eq!(admin.get_user("ada").await?, ada);
    let status_only = admin.get_user("ada").include(Include::STATUS).await?;
    assert_eq!(
        (status_only.status(), status_only.kind(), status_only.custom().len()),
        (Some("here"), None, 0)
    );

    admin.set_user("ada").clear_email().if_match(ada.etag().unwrap()).await?;
    assert_eq!(
        admin.set_user("ada").if_match(ada.etag().unwrap()).await.unwrap_err().kind(),
        ErrorKind::Conflict
    );

    admin.remove_user("ada").await?;
    admin.remove_channel("room").await?;
    assert_eq!(admin.get_user("ada").await.unwrap_err().status(), Some(404));
    assert_eq!(admin.get_channel("room").await.unwrap_err().kind(), ErrorKind::NotFound);
    Ok(())
}

#[tokio::test]
async fn lists_sort_by_several_keys_and_count_on_request() -> Outcome {
    let Stage { admin, server: _server, .. } = Stage::new().await?;
    for (id, name) in [("c1", "B"), ("c2", "A"), ("c3", "B")] {
        admin.set_channel(id).name(name).kind("test").await?;
    }
    let list = || {
        admin
            .get_channels()
            .filter(Filter::kind().eq("test"))
            .sort(SortBy::Name)
            .sort(SortBy::Id.desc())
    };
    let page = list().await?;
    assert_eq!(
        page.items().iter().map(|channel| channel.id().as_str()).collect::<Vec<_>>(),
        ["c2", "c3", "c1"]
    );
    assert_eq!((page.total(), list().limit(1).count(true).await?.total()), (None, Some(3)));
    let since = Filter::updated().gt(page.items()[0].updated().unwrap());
    assert_eq!(list().filter(since).await?.items(), &page.items()[1..2]);
    Ok(())
}

#[tokio::test]
async fn each_include_flag_adds_its_field() -> Outcome {
    let Stage { admin, server: _server, .. } = Stage::new().await?;
    admin.set_user("ada").name("Ada").status("us").kind("uk").custom(json!({"u": 1})).await?;
    admin
        .set_members(
            "room",
            [MembershipEntry::new("ada").status("ms").kind("mk").custom(json!({"m": 1}))],
        )
        .await?;
    for (include, mut expected) in [
        (Include::NONE, json!({"uuid": {"id": "ada"}})),
        (
            Include::STATUS | Include::KIND,
            json!({"uuid": {"id": "ada"}, "status": "ms", "type": "mk"}),
        ),
        (Include::CUSTOM, json!({"uuid": {"id": "ada"}, "custom": {"m": 1}})),
        (Include::EMBEDDED, json!({"uuid": {"id": "ada", "name": "Ada"}})),
        (Include::EMBEDDED_STATUS, json!({"uuid": {"id": "ada", "name": "Ada", "status": "us"}})),
        (Include::EMBEDDED_KIND, json!({"uuid": {"id": "ada", "name": "Ada", "type": "uk"}})),
        (
            Include::EMBEDDED_CUSTOM,
            json!({"uuid": {"id": "ada", "name": "Ada", "custom": {"u": 1}}}),
        ),
    ] {
        expected["channel"] = json!({"id": "room"});
        assert_eq!(fields(&admin.get_members("room").include(include).await?.items()[0]), expected);
    }
    Ok(())
}

#[tokio::test]
async fn one_call_sets_and_removes_from_either_side() -> Outcome {
    let Stage { admin, server: _server, .. } = Stage::new().await?;
    admin.set_memberships("ada", ["a", "b", "c"]).await?;
    admin.remove_memberships("ada", ["c"]).await?;
    let page =
        admin.manage_memberships("ada").set(["room"]).remove(["a"]).sort(SortBy::Id.desc()).await?;
    assert_eq!(
        page.items().iter().map(|row| row.channel().id().as_str()).collect::<Vec<_>>(),
        ["room", "b"]
    );

    let page = admin
        .manage_members("room")
        .set(["bob", "cy"])
        .remove(["ada"])
        .limit(1)
        .count(true)
        .await?;
    assert_eq!((page.items()[0].user().id().as_str(), page.total()), ("bob", Some(2)));
    assert_eq!(admin.remove_members("room", ["bob", "cy"]).await?.items(), []);
    assert_eq!(admin.get_memberships("ada").stream().into_vec().await?.len(), 1);
    Ok(())
}

async fn all_six_events_arrive_once_although_they_come_in_copies(stage: Stage) -> Outcome {
    let mut events = stage.alice.on_object_events(["ada", "room"]).await?;
    stage.admin.set_members("room", ["ada"]).await?;
    stage.admin.set_user("ada").name("Ada").clear_email().await?;
    stage.admin.remove_user("ada").await?;
    stage.admin.remove_members("room", ["ada"]).await?;
    stage.admin.set_channel("room").name("Hall").await?;
    stage.admin.remove_channel("room").await?;

    let mut event = async || next(&mut events).await.unwrap();
    assert!(
        matches!(event().await.change(), ObjectChange::MembershipSet(row) if row.user().id() == "ada")
    );
    let renamed = event().await;
    assert!(matches!(renamed.change(), ObjectChange::UserSet(user) if user.name() == Some("Ada")));
    assert!(renamed.changes(Field::Email) && !renamed.changes(Field::Status));
    assert_eq!(event().await.change(), &ObjectChange::UserDeleted("ada".into()));
    assert_eq!(
        event().await.change(),
        &ObjectChange::MembershipDeleted("ada".into(), "room".into())
    );
    assert!(
        matches!(event().await.change(), ObjectChange::ChannelSet(room) if room.name() == Some("Hall"))
    );
    assert_eq!(event().await.change(), &ObjectChange::ChannelDeleted("room".into()));
    Ok(())
}

over_both_links!(all_six_events_arrive_once_although_they_come_in_copies);
