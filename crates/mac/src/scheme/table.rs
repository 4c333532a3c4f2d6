//! A scheme that is given as its answer to every question that it can be asked.
//!
//! Schemes have no state, and the questions are few. So one that was written in another language is
//! asked them all before a run. Its table then travels in the flowgraph, to other hosts and into captures.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, PoisonError};

use hoplab_wire::{Codebook, Direction};
use serde::{Deserialize, Serialize};

use super::end_to_end::EndToEnd;
use super::hop_code::HopCode;
use super::{
    PathProgress, RelayObservation, RelayReply, Relays, Retention, Round, RoundFeedback, Scheme,
    SchemeFeatures, Verdict,
};
use crate::{HarqSettings, MAX_HOPS, Reception};

/// C0 to C5.
const WORDS: u8 = 6;
const RECEPTIONS: [Reception; 4] =
    [Reception::Decoded, Reception::Failed, Reception::Empty, Reception::Ignored];

/// Where the scheduler believes a packet to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Place {
    is_uplink: bool,
    hops: u32,
    holder: u32,
    is_retry: bool,
}

impl From<PathProgress> for Place {
    fn from(PathProgress { direction, hops, holder, is_retry, .. }: PathProgress) -> Self {
        Self { is_uplink: direction == Direction::Uplink, hops, holder, is_retry }
    }
}

/// One of the three questions of [`Scheme`], with all that its answer may depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "question", rename_all = "lowercase")]
#[expect(missing_docs, reason = "the fields are those of the scheme's own types")]
pub enum Question {
    Round { packet: Place },
    Reply { hops: u32, depth: u32, received: Option<Reception>, heard: Option<u8>, holds: bool },
    Verdict { packet: Place, word: Option<u8>, burst: Option<Reception> },
}

/// An answer to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "answer", rename_all = "lowercase")]
#[expect(missing_docs, reason = "the fields are those of the scheme's own types")]
pub enum Answer {
    Round { reuses_slots: bool },
    Reply { word: Option<u8>, keeps: bool, advances: bool },
    Arrived,
    Retry { holder: u32, combined_on: Option<u32> },
    Unexplained,
}

fn words() -> impl Iterator<Item = Option<u8>> + Clone {
    (0..WORDS).map(Some).chain([None])
}

impl Question {
    /// All that can be asked on paths of up to so many hops, in the order of a table.
    pub fn all(max_hops: u32) -> Vec<Self> {
        let mut all = Vec::new();
        for (hops, flag) in (1..=max_hops).flat_map(|hops| [(hops, false), (hops, true)]) {
            for (crossed, is_uplink) in (0..hops).flat_map(|it| [(it, false), (it, true)]) {
                let holder = if is_uplink { hops - crossed } else { crossed };
                let packet = Place { is_uplink, hops, holder, is_retry: flag };
                all.push(Self::Round { packet });
                if is_uplink {
                    all.extend(RECEPTIONS.map(|it| Self::Verdict {
                        packet,
                        word: None,
                        burst: Some(it),
                    }));
                } else {
                    all.extend(words().map(|word| Self::Verdict { packet, word, burst: None }));
                }
            }
            for depth in 1..hops {
                // A mobile says only ACK or NAK.
                let heard = words().filter(|&word| depth + 1 < hops || word < Some(2));
                for received in RECEPTIONS.map(Some).into_iter().chain([None]) {
                    let reply = |heard| Self::Reply { hops, depth, received, heard, holds: flag };
                    all.extend(heard.clone().map(reply));
                }
            }
        }
        all
    }

    /// The answers that the machinery can follow.
    fn answers(self, has_rs_reports: bool) -> Vec<Answer> {
        let flags = [false, true];
        match self {
            Self::Round { packet } => {
                let may_reuse = !packet.is_uplink && packet.holder > 0;
                let flags = flags.into_iter().filter(|&reuses| may_reuse || !reuses);
                flags.map(|reuses_slots| Answer::Round { reuses_slots }).collect()
            }
            Self::Reply { .. } => {
                let pairs = flags.into_iter().flat_map(|keeps| flags.map(|it| (keeps, it)));
                let replies = |(keeps, advances)| {
                    words().map(move |word| Answer::Reply { word, keeps, advances })
                };
                pairs.flat_map(replies).collect()
            }
            Self::Verdict { packet: Place { is_uplink, hops, .. }, .. } => {
                let holders = u32::from(is_uplink)..hops + u32::from(is_uplink);
                let hop_of = move |holder: u32| holder + u32::from(!is_uplink);
                let retries = holders.flat_map(|holder| {
                    let last = if is_uplink { 1 } else { hops };
                    [None, Some(hop_of(holder)), Some(last)]
                        .map(|combined_on| Answer::Retry { holder, combined_on })
                });
                let unexplained =
                    (has_rs_reports && is_uplink && hops > 1).then_some(Answer::Unexplained);
                [Answer::Arrived].into_iter().chain(retries).chain(unexplained).collect()
            }
        }
    }

    /// Why the machinery cannot follow an answer that is not among [`Self::answers`].
    fn objection(self, answer: Answer) -> &'static str {
        match (self, answer) {
            (Self::Round { .. }, Answer::Round { .. }) => {
                "only a relay on the downlink has old slots to reuse"
            }
            (Self::Reply { .. }, Answer::Reply { .. }) => "a word is from 0 to 5",
            (Self::Verdict { .. }, Answer::Retry { .. }) => "the path has no such sender or hop",
            (Self::Verdict { .. }, Answer::Unexplained) => {
                "only RS Reports explain a failure, and only on a relayed uplink"
            }
            _ => "that answers another question",
        }
    }
}

/// A scheme for relays that send their own MAPs, under centralised scheduling.
#[derive(Debug)]
pub struct SchemeTable {
    /// `HOPS:REPORTS:ANSWERS:NAME`, with a letter for each answer.
    text: &'static str,
    name: &'static str,
    max_hops: u32,
    has_rs_reports: bool,
    answers: HashMap<Question, Answer>,
}

impl SchemeTable {
    /// The text of a table with an answer to each of [`Question::all`], or else the place of one
    /// that cannot be followed, and why.
    pub fn text_of(
        name: &str,
        max_hops: u32,
        has_rs_reports: bool,
        answers: &[Answer],
    ) -> Result<String, (usize, &'static str)> {
        let letter = |(index, (question, &answer)): (usize, (Question, &Answer))| {
            let place = question.answers(has_rs_reports).iter().position(|&it| it == answer);
            let letter = place.and_then(|place| char::from_digit(place as u32, 36));
            letter.ok_or((index, question.objection(answer)))
        };
        let pairs = Question::all(max_hops).into_iter().zip(answers);
        let letters: String = pairs.enumerate().map(letter).collect::<Result<_, _>>()?;
        Ok(format!("{max_hops}:{}:{letters}:{name}", u8::from(has_rs_reports)))
    }

    /// The scheme of such a text. Like the built-in ones, it lasts as long as the process.
    pub fn parse(text: &str) -> Result<&'static Self, &'static str> {
        static KNOWN: Mutex<BTreeMap<&str, &SchemeTable>> = Mutex::new(BTreeMap::new());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(table) = known.get(text) {
            return Ok(table);
        }
        let cause = "is not a table as the Python package writes it";
        let table = &*Box::leak(Box::new(Self::read(text).ok_or(cause)?));
        known.insert(table.text, table);
        Ok(table)
    }

    fn read(text: &str) -> Option<Self> {
        let [max_hops, reports, letters, name] = text.splitn(4, ':').collect::<Vec<_>>()[..] else {
            return None;
        };
        let max_hops = max_hops.parse().ok().filter(|hops| (1..=MAX_HOPS).contains(hops))?;
        let (questions, has_rs_reports) = (Question::all(max_hops), reports == "1");
        (letters.len() == questions.len()).then_some(())?;
        let answer = |(question, letter): (Question, char)| {
            Some((question, *question.answers(has_rs_reports).get(letter.to_digit(36)? as usize)?))
        };
        let answers =
            questions.into_iter().zip(letters.chars()).map(answer).collect::<Option<_>>()?;
        let (text, name) = (&*text.to_owned().leak(), &*name.to_owned().leak());
        Some(Self { text, name, max_hops, has_rs_reports, answers })
    }

    fn ask(&self, question: Question) -> Option<Answer> {
        self.answers.get(&question).copied()
    }
}

// A question that is not in the table comes only of feedback that no station of this scheme sends.
impl Scheme for SchemeTable {
    fn name(&self) -> &'static str {
        self.name
    }

    fn family(&self) -> &'static str {
        if self.has_rs_reports { HopCode.name() } else { "table" }
    }

    fn table(&self) -> Option<&str> {
        Some(self.text)
    }

    fn max_hops(&self) -> u32 {
        self.max_hops
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::NonTransparent]
    }

    fn features(&self, settings: &HarqSettings) -> SchemeFeatures {
        if self.has_rs_reports {
            return HopCode.features(settings);
        }
        let (codebook, retention) = (Codebook::HopCyclic, Retention::UntilPassed);
        SchemeFeatures { codebook, retention, ..SchemeFeatures::PLAIN }
    }

    fn round(&self, progress: PathProgress, settings: &HarqSettings) -> Round {
        let answer = self.ask(Question::Round { packet: progress.into() });
        let reuses_slots = answer == Some(Answer::Round { reuses_slots: true });
        Round { reuses_slots, ..EndToEnd.round(progress, settings) }
    }

    fn reply(&self, seen: RelayObservation, settings: &HarqSettings) -> RelayReply {
        let RelayObservation { hops, depth, received, heard, holds, .. } = seen;
        match self.ask(Question::Reply { hops, depth, received, heard, holds }) {
            Some(Answer::Reply { word, keeps, advances }) => RelayReply { word, keeps, advances },
            _ => EndToEnd.reply(seen, settings),
        }
    }

    fn verdict(&self, progress: PathProgress, heard: RoundFeedback, _: &HarqSettings) -> Verdict {
        let (word, burst) = match heard {
            RoundFeedback::Word { word, .. } => (word, None),
            RoundFeedback::Burst { reception, .. } => (None, Some(reception)),
        };
        match self.ask(Question::Verdict { packet: progress.into(), word, burst }) {
            Some(Answer::Arrived) => Verdict::Arrived,
            Some(Answer::Retry { holder, combined_on }) => Verdict::Retry { holder, combined_on },
            Some(Answer::Unexplained) => Verdict::Unexplained,
            _ => progress.restart(),
        }
    }
}
