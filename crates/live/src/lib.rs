//! Serves the page on which a run is watched and changed.
//!
//! ```text
//! stations ─status, views→ LivePage ─→ board ←─ server ←─ browser
//!    │  ↑                                │ ↑
//!    │  └────────────requests────────────┘ │
//!    └──────────────event logs─────────────┘
//! ```
//!
//! The board and the server each have a thread. The board reads the stations' events from their
//! logs, and what it has no room for is dropped. So no browser can hold up a station.

mod board;
mod events;
mod guard;
mod server;

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::thread::{Builder, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use hoplab_experiment::{Failure, Observer, Request, Result};
use hoplab_flowgraph::Flowgraph;
use hoplab_station::{Status, View};
use hoplab_wire::StationId;

use self::board::{Board, Message};
use self::guard::Token;

/// A second's reports from a hundred stations.
const WAITING_MESSAGES: usize = 1024;
const WAITING_REQUESTS: usize = 64;

/// A page that is being served. It follows a run as its [`Observer`].
pub struct LivePage {
    address: String,
    board: Sender<Message>,
    requests: Receiver<(StationId, Request)>,
    thread: Option<JoinHandle<()>>,
}

impl LivePage {
    /// Starts to serve the page of a whole run, or of `only` one station, on the loopback interface.
    /// Port 0 is any that is free.
    pub fn serve(
        title: &str,
        flowgraph: &Flowgraph,
        only: Option<StationId>,
        port: u16,
    ) -> Result<Self> {
        let refused = |error| {
            Failure::bad_input(format!(
                "--live {port}: {error}; leave out the port to get a free one"
            ))
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(refused)?;
        let token = Token::new()
            .map_err(|error| Failure::other(format!("cannot draw a token: {error}")))?;
        let address = format!("http://{}/?token={token}", listener.local_addr().map_err(refused)?);
        let ((board, messages), (asked, requests)) =
            (bounded(WAITING_MESSAGES), bounded(WAITING_REQUESTS));
        let (title, flowgraph) = (title.to_owned(), flowgraph.clone());
        let keep = move || Board::new(&title, &flowgraph, only, asked).run(&messages);
        let thread = Builder::new().name("board".into()).spawn(keep).map_err(Failure::no_thread)?;
        server::spawn(listener, token, board.clone()).map_err(Failure::no_thread)?;
        Ok(Self { address, board, requests, thread: Some(thread) })
    }

    /// The page's address, with its token.
    pub fn address(&self) -> &str {
        &self.address
    }
}

impl Observer for LivePage {
    fn started(&mut self, folder: &Path, _frames: Option<u64>) {
        let _ = self.board.send(Message::Logs(folder.into()));
    }

    fn progressed(&mut self, station: StationId, status: Status) {
        let _ = self.board.try_send(Message::Status(station, status.into()));
    }

    fn viewed(&mut self, station: StationId, view: View) {
        let _ = self.board.try_send(Message::View(station, view));
    }

    fn poll_request(&mut self) -> Option<(StationId, Request)> {
        self.requests.try_recv().ok()
    }

    /// Waits a moment for browsers to learn of it, if there are any.
    fn stopped(&mut self) {
        let _ = self.board.send(Message::End);
        // A panic there has been printed, and must not cost the run its results.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
