//! Apps and back ends of different releases meet, so what they say and store is pinned here.

use pubnub_chat::{Chat, ErrorKind, MembershipEntry};
use serde_json::json;

use super::{Scene, can_read};
use crate::support::Outcome;

#[tokio::test]
async fn ids_and_records_stay_as_the_first_release_wrote_them() -> Outcome {
    let scene = Scene::new().await?;
    let (alice, _) = scene.enter("alice").await?;
    let direct = alice.create_direct_conversation("bob").await?;
    assert_eq!(direct.channel().id(), "direct.bwxy4sg2dzgwrtbxnhvexflygj7oap27dsphdjgxdi3p");

    let admission = json!({"user": "eve", "channel": "room", "state": "admitted"});
    let row = MembershipEntry::new("PN_PRV.admitted.743pnxeucpvxydgszxuv2o").custom(admission);
    scene.admin.objects().set_memberships("PN_PRV.admitted.fgk7url3qhlunbzzwjfi67", [row]).await?;
    assert!(can_read(&scene.holding_a_token("eve").await?, "room").await);
    Ok(())
}

#[tokio::test]
async fn unknown_keys_are_ignored_and_anything_but_a_reply_is_an_outage() -> Outcome {
    let scene = Scene::new().await?;
    let granted = scene.ask("bob", json!({"op": "get_token", "later": [1]})).await;
    let token = &granted["ok"]["token"];
    let newer =
        json!({"v": 1, "ok": {"token": token, "terms": {"later": 1}, "later": 1}, "later": 1});
    for (reply, failure) in [
        (newer.to_string(), None),
        ("<h1>Bad gateway</h1>".to_owned(), Some(ErrorKind::Network)),
        (r#"{"v":1,"error":{"kind":"later","message":""}}"#.to_owned(), Some(ErrorKind::Network)),
        (
            r#"{"v":1,"error":{"kind":"denied","message":""}}"#.to_owned(),
            Some(ErrorKind::AccessDenied),
        ),
    ] {
        let config = scene.server.config("bob").retries(0);
        let config = config.backend(move |_| std::future::ready(Ok::<_, &str>(reply.clone())));
        assert_eq!(Chat::connect(config).await.err().map(|error| error.kind()), failure);
    }
    Ok(())
}
