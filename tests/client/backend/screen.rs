//! The conversation screen, for a member whose token comes from the back end.

use pubnub_chat::{TimelineItem, User};

use super::Scene;
use crate::support::{Outcome, ids, row_texts, send_all, until, until_list};

#[tokio::test]
async fn a_member_jumps_to_a_quote_and_sees_its_details() -> Outcome {
    let scene = Scene::new().await?;
    let ((_alice, alices), (_bob, room)) = (scene.enter("alice").await?, scene.enter("bob").await?);
    let (_moderator, moderators) = scene.enter("mod").await?;
    let all = ids("t", 60);
    let sent = send_all(&alices, &all).await?;
    sent[9].reply_in_thread("reply").await?;
    moderators.join().await?.set_last_read_message(&sent[10]).await?;
    room.join().await?.set_last_read_message(&sent[8]).await?;
    let reply = alices.send_text("Remember?").quote(&sent[9]).await?;
    scene.backend.remove_members("room", ["alice"]).await?;
    scene.take_asked();

    let opening = room.live_timeline().around(reply.quote().ok_or("no quote")?);
    let mut timeline = opening.limit(3).detailed().await?;
    assert_eq!(row_texts(timeline.items()), all[8..11]);
    until_list(&mut timeline, |rows: &[TimelineItem]| {
        rows[1].author().and_then(User::name) == Some("ALICE")
            && rows[1].is_first_unread()
            && rows[1].reply_count() == 1
            && rows[2].seen_by() == ["mod"]
    })
    .await;
    while timeline.load_newer(25).await? {}
    until_list(&mut timeline, |rows| rows.len() == 53).await;
    assert_eq!(scene.take_asked(), [""; 0]);
    Ok(())
}

#[tokio::test]
async fn a_queued_reaction_is_taken_back_once_the_back_end_is_up_again() -> Outcome {
    let scene = Scene::new().await?;
    let (_bob, room) = scene.enter("bob").await?;
    let message = room.send_text("one").await?.add_reaction("👍").await?;
    let mut timeline = room.live_timeline().await?;
    let front = scene.front.lock().take();
    let removal = message.remove_reaction("👍").queue().await?;
    until(async || removal.error().is_some()).await;
    timeline.try_recv();
    assert_eq!(timeline.items()[0].message().map(|it| it.reactions().len()), Some(0));

    *scene.front.lock() = front;
    removal.applied().await?;
    assert_eq!(message.refresh().await?.map(|it| it.reactions().len()), Some(0));
    Ok(())
}
