//! The page's three addresses. Each only passes its question on to the board.

use std::io;
use std::net::TcpListener;

use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::StatusCode;
use axum::response::Html;
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use crossbeam_channel::Sender;
use hoplab_report::{Choice, Panels};
use hoplab_station::Change;
use tokio::sync::oneshot;

use crate::board::Message;
use crate::guard::{self, Token};

const BODY_BYTES: usize = 1024;
/// Browsers may take only so many places in the board's queue, and leave the rest to the stations.
const WAITING_QUESTIONS: usize = 512;

type Board = State<Sender<Message>>;
type Answer<T> = Result<T, (StatusCode, String)>;

/// Serves on a thread of its own, until the process ends.
pub(crate) fn spawn(listener: TcpListener, token: Token, board: Sender<Message>) -> io::Result<()> {
    let routes = Router::new()
        .route("/", get(page))
        .route("/panels", get(panels))
        .route("/change", post(change))
        .layer(DefaultBodyLimit::max(BODY_BYTES))
        .layer(middleware::from_fn_with_state(token, guard::check))
        .with_state(board);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let serve = move || runtime.block_on(async { axum::serve(listener, routes).await });
    std::thread::Builder::new().name("server".into()).spawn(serve).map(drop)
}

async fn ask<T>(
    board: Sender<Message>,
    question: impl FnOnce(oneshot::Sender<T>) -> Message,
) -> Answer<T> {
    let (answer, answered) = oneshot::channel();
    if board.len() < WAITING_QUESTIONS {
        // If it is not sent, there is no answer either.
        let _ = board.try_send(question(answer));
    } else {
        drop(answer);
    }
    answered
        .await
        .map_err(|_| (StatusCode::SERVICE_UNAVAILABLE, "The run has ended, or is busy.".into()))
}

async fn page(State(board): Board) -> Answer<Html<String>> {
    ask(board, Message::Page).await.map(Html)
}

async fn panels(State(board): Board, Query(choice): Query<Choice>) -> Answer<Json<Panels>> {
    ask(board, |answer| Message::Panels(choice, answer)).await.map(Json)
}

async fn change(State(board): Board, Json(change): Json<Change>) -> Answer<()> {
    let outcome = ask(board, |answer| Message::Change(change, answer)).await?;
    outcome.map_err(|refusal| (StatusCode::UNPROCESSABLE_ENTITY, refusal))
}
