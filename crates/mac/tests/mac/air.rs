//! Flowgraphs for the tests.

pub(crate) use hoplab_model::{Air, Losses};

/// A flowgraph of one chain, with a flow each way if `both_ways`.
pub(crate) fn chain(hops: usize, both_ways: bool) -> String {
    let mut text = "[[station]]\nname = 's0'\nrole = 'bs'\n".to_owned();
    for here in 1..=hops {
        text += &station(
            &format!("s{here}"),
            if here == hops { "ms" } else { "rs" },
            &format!("s{}", here - 1),
        );
    }
    text += &format!("[[flow]]\nfrom = 's0'\nto = 's{hops}'\nburst_bytes = 30\n");
    if both_ways {
        text += &format!("[[flow]]\nfrom = 's{hops}'\nto = 's0'\nburst_bytes = 30\n");
    }
    text
}

/// The same with just one flow.
pub(crate) fn one_way(hops: usize, is_uplink: bool) -> String {
    let [down, up] =
        [format!("from = 's0'\nto = 's{hops}'"), format!("from = 's{hops}'\nto = 's0'")];
    chain(hops, false).replace(&down, if is_uplink { &up } else { &down })
}

/// Groups of transparent relays of these sizes, between `bs` and `ms`, with one flow.
pub(crate) fn transparent(groups: &[usize], is_uplink: bool) -> String {
    let (mut text, mut parents) =
        ("[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned(), vec!["bs".to_owned()]);
    for (depth, &size) in (1..).zip(groups) {
        let names: Vec<_> = (1..=size).map(|member| format!("r{depth}{member}")).collect();
        names.iter().for_each(|name| text += &overlaid(name, "rs", &parents));
        parents = names;
    }
    let [from, to] = if is_uplink { ["ms", "bs"] } else { ["bs", "ms"] };
    text + &overlaid("ms", "ms", &parents)
        + &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 30\n")
}

/// A station of such a network, with its links.
pub(crate) fn overlaid(name: &str, role: &str, parents: &[impl AsRef<str>]) -> String {
    let mut heard: Vec<_> = parents.iter().map(AsRef::as_ref).collect();
    let text = format!(
        "[[station]]\nname = '{name}'\nrole = '{role}'\nparent = {heard:?}\ntransparent = {}\n",
        role == "rs"
    );
    heard.extend((heard != ["bs"]).then_some("bs"));
    heard
        .iter()
        .fold(text, |text, other| text + &format!("[[link]]\nbetween = ['{other}', '{name}']\n"))
}

/// An uplink from `ms`, whose active set has so many relays.
pub(crate) fn active_set(members: usize) -> String {
    let names: Vec<_> = (1..=members).map(|member| format!("r{member}")).collect();
    let mut text = "[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned();
    for name in &names {
        text += &(station(name, "rs", "bs") + &format!("[[link]]\nbetween = ['{name}', 'ms']\n"));
    }
    text + &format!(
        "[[station]]\nname = 'ms'\nrole = 'ms'\nparent = {names:?}\n[[flow]]\nfrom = 'ms'\nto = 'bs'\nburst_bytes = 30\n"
    )
}

pub(crate) fn station(name: &str, role: &str, parent: &str) -> String {
    format!(
        "[[station]]\nname = '{name}'\nrole = '{role}'\nparent = '{parent}'\n[[link]]\nbetween = ['{parent}', '{name}']\n"
    )
}
