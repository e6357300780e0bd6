//! The transport against a mock of its seam, on a paused clock.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, future, stream};
use mockall::TimesRange;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    Request, Transport,
    exchange::{HttpResponse, MockExchange},
};
use crate::{
    config::Config,
    model::{Error, ErrorKind, Result},
};

fn config() -> Config {
    Config::new("sub", "alice").publish_key("pub").origin("http://127.0.0.1:9")
}

fn over(config: &Config, mock: MockExchange) -> Transport {
    Transport::over(config, |_| Ok(Box::new(mock))).unwrap()
}

fn response(status: u16) -> HttpResponse {
    let body = stream::iter([Ok(Bytes::from_static(br#"[1,"Sent","7"]"#))]).boxed();
    HttpResponse { status, retry_after: None, location: None, length: None, body }
}

fn asks_to_wait(seconds: &str) -> HttpResponse {
    HttpResponse { retry_after: Some(seconds.to_owned()), ..response(429) }
}

fn broken(unsent: bool) -> Error {
    Error::new(ErrorKind::Network, "broken").with_unsent(unsent)
}

/// Expects exactly one request for each answer, and notes when each came.
fn scripted(
    config: &Config,
    answers: Vec<Result<HttpResponse>>,
) -> (Transport, Arc<Mutex<Vec<Instant>>>) {
    let (mut mock, times) = (MockExchange::new(), Arc::<Mutex<Vec<Instant>>>::default());
    let (noted, mut answers) = (times.clone(), answers.into_iter());
    mock.expect_send().times(answers.len()).returning(move |_| {
        noted.lock().push(Instant::now());
        future::ready(answers.next().unwrap()).boxed()
    });
    (over(config, mock), times)
}

fn pauses(times: &Mutex<Vec<Instant>>) -> Vec<Duration> {
    times.lock().windows(2).map(|pair| pair[1] - pair[0]).collect()
}

async fn read(transport: &Transport) -> Result<Bytes> {
    transport.send(&Request::get("read", "/read".to_owned())).await
}

async fn publish(transport: Transport) -> Result<Bytes> {
    transport.send(&Request::post("publish", "/publish".to_owned(), &"hi")?).await
}

#[tokio::test(start_paused = true)]
async fn a_read_is_repeated_after_each_kind_of_passing_fault() {
    let answers = vec![Ok(response(503)), Err(broken(false)), Ok(response(429)), Ok(response(200))];
    assert!(read(&scripted(&config(), answers).0).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_not_repeated() {
    for status in [400, 403, 404, 412] {
        let (transport, _) = scripted(&config(), vec![Ok(response(status))]);
        assert_eq!(read(&transport).await.unwrap_err().status(), Some(status));
    }
}

#[tokio::test(start_paused = true)]
async fn pauses_double_up_to_a_cap_and_the_retries_run_out() {
    let (transport, times) =
        scripted(&config().retries(8), (0..9).map(|_| Ok(response(503))).collect());
    assert_eq!(read(&transport).await.unwrap_err().kind(), ErrorKind::Service);
    for (pause, least) in
        pauses(&times).into_iter().zip([100, 200, 400, 800, 1600, 2000, 2000, 2000])
    {
        // Jitter adds up to as much again, and the timer rounds up.
        assert!(
            (least - 1..=least * 2 + 1).contains(&pause.as_millis()),
            "{pause:?} for {least} ms"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn retry_after_is_added_to_the_pause() {
    let answers = vec![Ok(asks_to_wait(" 7")), Ok(asks_to_wait("soon")), Ok(response(200))];
    let (transport, times) = scripted(&config(), answers);
    read(&transport).await.unwrap();
    assert_eq!(pauses(&times).iter().map(Duration::as_secs).collect::<Vec<_>>(), [7, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_long_retry_after_goes_to_the_caller_at_once() {
    let ((transport, _), began) =
        (scripted(&config(), vec![Ok(asks_to_wait("31"))]), Instant::now());
    assert_eq!(read(&transport).await.unwrap_err().retry_after(), Some(Duration::from_secs(31)));
    assert_eq!(began.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_publish_is_repeated_only_if_it_certainly_did_not_arrive() {
    let answers = vec![Err(broken(true)), Ok(response(429)), Ok(response(200))];
    assert!(publish(scripted(&config(), answers).0).await.is_ok());
    for unknown in [Err(broken(false)), Ok(response(503)), Ok(response(408))] {
        assert!(publish(scripted(&config(), vec![unknown]).0).await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn a_publish_that_is_never_answered_times_out_once() {
    let (mut mock, began) = (MockExchange::new(), Instant::now());
    mock.expect_send().times(1).returning(|_| future::pending().boxed());
    assert_eq!(publish(over(&config(), mock)).await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(began.elapsed(), Duration::from_secs(15));
}

/// A client whose provider hands out `t1`, `t2` and so on, and a service that accepts one token.
fn with_provider(
    accepted: &'static str,
    requests: impl Into<TimesRange>,
) -> (Transport, Arc<AtomicU32>) {
    with_slow_provider(accepted, requests, Duration::ZERO)
}

fn with_slow_provider(
    accepted: &'static str,
    requests: impl Into<TimesRange>,
    delay: Duration,
) -> (Transport, Arc<AtomicU32>) {
    let asked = Arc::new(AtomicU32::new(0));
    let counter = asked.clone();
    let config = config().auth_token("t0").token_provider(move || {
        let token = format!("t{}", counter.fetch_add(1, Ordering::Relaxed) + 1);
        tokio::time::sleep(delay).map(|()| Ok::<_, String>(token))
    });
    let mut mock = MockExchange::new();
    mock.expect_send().times(requests).returning(move |request| {
        let forbidden = stream::iter([Ok(Bytes::from_static(b"{}"))]).boxed();
        let response = if request.url.contains(accepted) {
            response(200)
        } else {
            HttpResponse { body: forbidden, ..response(403) }
        };
        tokio::time::sleep(Duration::from_millis(10)).map(move |()| Ok(response)).boxed()
    });
    (over(&config, mock), asked)
}

#[tokio::test(start_paused = true)]
async fn calls_that_are_refused_together_share_one_renewal() {
    let (transport, asked) = with_provider("auth=t1", 6);
    future::try_join_all((0..3).map(|_| read(&transport))).await.unwrap();
    assert_eq!(asked.load(Ordering::Relaxed), 1);
}

/// Makes a refused call every 100 ms for ten minutes, and counts the tokens that were asked for.
async fn tokens_in_a_storm(call: impl AsyncFn(&Transport, u32) -> Result<Bytes>) -> u32 {
    let (transport, asked) = with_provider("auth=none", ..);
    let mut calls = tokio::time::interval(Duration::from_millis(100));
    for number in 0..6000 {
        calls.tick().await;
        assert_eq!(call(&transport, number).await.unwrap_err().status(), Some(403));
    }
    asked.load(Ordering::Relaxed)
}

#[tokio::test(start_paused = true)]
async fn a_storm_of_refusals_asks_for_few_tokens() {
    let alike = tokens_in_a_storm(async |transport, _| read(transport).await).await;
    assert!((55..=65).contains(&alike), "{alike}");
    let unlike = tokens_in_a_storm(async |transport, number| {
        transport.send(&Request::get("read", format!("/read/{number}"))).await
    })
    .await;
    assert!((70..=76).contains(&unlike), "{unlike}");
    let retries = tokens_in_a_storm(async |transport, _| read(&transport.for_retries()).await);
    assert_eq!(retries.await, 9);
}

#[tokio::test(start_paused = true)]
async fn a_storm_of_one_refusal_does_not_delay_the_cure_of_another() {
    let (transport, asked) = with_provider("auth=t4", 28);
    for number in 0..20 {
        assert_eq!(read(&transport).await.unwrap_err().awaits_token(), number >= 3);
    }
    publish(transport.clone()).await.unwrap();
    for _ in 0..3 {
        read(&transport).await.unwrap();
    }
    assert_eq!(asked.load(Ordering::Relaxed), 4);
}

#[tokio::test(start_paused = true)]
async fn a_new_token_does_not_make_a_retry_ask_for_another() {
    let (transport, asked) = with_provider("auth=none", 3);
    read(&transport).await.unwrap_err();
    tokio::time::advance(Duration::from_mins(10)).await;
    transport.refresh_token().await.unwrap();
    read(&transport.for_retries()).await.unwrap_err();
    assert_eq!(asked.load(Ordering::Relaxed), 2);
}

#[tokio::test(start_paused = true)]
async fn a_token_that_was_asked_for_before_a_refusal_does_not_settle_it() {
    let (transport, asked) = with_slow_provider("auth=t2", 3, Duration::from_secs(1));
    future::try_join(transport.refresh_token(), read(&transport)).await.unwrap();
    assert_eq!(asked.load(Ordering::Relaxed), 2);
}

#[tokio::test(start_paused = true)]
async fn refreshes_wait_for_a_token_that_is_asked_for_after_them_and_share_it() {
    let (transport, asked) = with_slow_provider("auth=t2", 1, Duration::from_secs(1));
    future::try_join_all((0..5).map(|_| transport.refresh_token())).await.unwrap();
    read(&transport).await.unwrap();
    assert_eq!(asked.load(Ordering::Relaxed), 2);
}

#[tokio::test(start_paused = true)]
async fn a_slow_answer_neither_replaces_a_newer_token_nor_is_waited_for() {
    let (transport, asked) = with_slow_provider("auth=mine", 3, Duration::from_secs(5));
    let began = Instant::now();
    let setting = tokio::time::sleep(Duration::from_secs(1))
        .map(|()| transport.set_auth_token("mine".to_owned()));
    future::join(read(&transport), setting).await.0.unwrap();
    assert_eq!(began.elapsed().as_secs(), 1);
    tokio::time::sleep(Duration::from_secs(10)).await;
    read(&transport).await.unwrap();
    assert_eq!(asked.load(Ordering::Relaxed), 1);
}

#[tokio::test(start_paused = true)]
async fn the_size_cap_stops_an_endless_answer_and_admits_one_that_just_fits() {
    let of = |chunks| {
        let body = stream::repeat_with(|| Ok(Bytes::from_static(&[b' '; 10]))).take(chunks).boxed();
        Ok(HttpResponse { body, ..response(200) })
    };
    let (transport, _) = scripted(&config().max_response_size(100), vec![of(10), of(usize::MAX)]);
    assert_eq!(read(&transport).await.unwrap().len(), 100);
    assert_eq!(read(&transport).await.unwrap_err().kind(), ErrorKind::InvalidResponse);
}

#[tokio::test(start_paused = true)]
async fn a_429_holds_back_other_calls_too() {
    let answers = vec![Ok(asks_to_wait("5")), Ok(response(200)), Ok(response(200))];
    let (transport, times) = scripted(&config(), answers);
    future::try_join(read(&transport), read(&transport)).await.unwrap();
    assert_eq!(pauses(&times).iter().map(Duration::as_secs).collect::<Vec<_>>(), [5, 0]);
}

#[tokio::test(start_paused = true)]
async fn no_more_than_64_requests_are_open_at_once() {
    let (mut mock, began) = (MockExchange::new(), Instant::now());
    mock.expect_send().times(129).returning(|_| {
        tokio::time::sleep(Duration::from_secs(10)).map(|()| Ok(response(200))).boxed()
    });
    let transport = over(&config(), mock);
    future::try_join_all((0..129).map(|_| read(&transport))).await.unwrap();
    assert_eq!(began.elapsed().as_secs(), 30);
}
