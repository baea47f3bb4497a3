//! A one-shot command: a process of its own in a sampler's home, with no peers and no store.

use std::rc::Rc;

use super::{home::Home, net::Net, records::Records, view::View};
use crate::light::simulation::adversary::stage::Stage;

pub(super) fn run(stage: &Stage, home: &Rc<Home>) {
    let net = Net { stage, reaches_servers: true, neighbours: Vec::new(), everyone: Vec::new() };
    let mut view = View::start(stage, home, Records::default());
    // A command that asks for one height need not look at the newest.
    if !view.has_stopped && stage.dice.percent(70) {
        view.poll(&net);
    }
    for _ in 0..2 {
        let Some(&from) = stage.dice.pick(stage.served().entries.keys()).filter(|_| !view.has_stopped) else { return };
        let heights = from..from + stage.dice.pick([1, 3, 200_000]).unwrap();
        let read = if stage.dice.percent(50) { view.about(&net, &heights) } else { view.settle(&net, &heights) };
        stage.log.tell(format!(
            "{}: a command reads {heights:?} under {:?}",
            view.name(),
            read.as_ref().ok().map(|read| read.height())
        ));
        if read.and_then(|testimony| view.give(&net, &testimony, &heights)).is_ok() {
            stage.log.saw("a reader's answer");
        }
    }
}
