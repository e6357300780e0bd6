//! Edits with mentions, suggestions, pictures, and going on from a message.

use pubnub_chat::{Chat, PushDevice};

use super::Scene;
use crate::{
    catching_up::expect,
    editing::mentioning,
    file_measures::{measures, picture},
    suggestions::suggested,
    support::{Outcome, ids, next, send_all, until},
};

#[tokio::test]
async fn an_edit_tells_and_pushes_to_whom_it_newly_mentions() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, room), (bob, _)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let sent = room.send_text("Hi").await?;
    bob.register_push_channels(&PushDevice::fcm("phone"), ["room", "bob"]).await?;
    let mut mentions = bob.current_user().on_mentioned().await?;
    scene.take_asked();

    let edited = sent.edit(&mentioning(&sent, &["bob"])?).await?;
    edited.edit(&mentioning(&edited, &["bob"])?).await?;
    assert_eq!(scene.take_asked(), ["mention"]);
    assert!(next(&mut mentions).await?.get_message().await?.is_some());
    let mut pushes = Vec::new();
    until(async || {
        pushes.extend(scene.server.take_pushes());
        !pushes.is_empty()
    })
    .await;
    let [push] = &pushes[..] else { panic!("{pushes:?}") };
    assert_eq!(push.payload()["notification"]["body"], "Mentioned you");
    Ok(())
}

#[tokio::test]
async fn only_an_edit_that_counts_tells_anyone() -> Outcome {
    let scene = Scene::new().await?;
    let (alice, room) = scene.enter("alice").await?;
    let sent = room.send_text("Hi").await?;
    for editor in ["bob", "mod"] {
        let seen = scene.enter(editor).await?.1.get_message(&sent).await?.ok_or("not stored")?;
        let outcome = seen.edit(&mentioning(&seen, &["alice"])?).await;
        assert_eq!(outcome.is_ok(), editor == "mod");
    }
    let [mention] = &alice.get_current_user_mentions().await?.into_items()[..] else {
        panic!("not one mention")
    };
    assert_eq!(mention.get_message().await?.ok_or("not found")?.edited_by().unwrap(), "mod");
    Ok(())
}

#[tokio::test]
async fn suggestions_pictures_and_catching_up_work() -> Outcome {
    let scene = Scene::new().await?;
    let (_alice, room) = scene.enter("alice").await?;
    let bob = Chat::connect(scene.config("bob").refill_limit(5)).await?;
    bob.current_user().update().name("Bob van_Dyke").await?;
    assert_eq!(suggested(&room, "@VAN_d").await?, ["Bob van_Dyke"]);

    let texts = ids("m", 30);
    send_all(&room, &texts).await?;
    room.send_text("look").attach(picture(4, 3)).await?;
    let mut stream = bob.channel("room").on_message_received().after(0).await?;
    expect(&mut stream, &texts).await?;
    assert_eq!(measures(&next(&mut stream).await?), [(Some(24), Some((4, 3)))]);
    Ok(())
}
