use super::*;

#[test]
fn the_stack_runs_on_a_host_tap_without_the_kernel() {
    let _network = require!(Network::new());
    require!(tool("ping"));
    outside(|| run(cargo().args(["build", "-p", "eyot-net", "--example", "tap"])));
    let example = Process::spawn(Command::new(target().join("debug/examples/tap")).arg("eyot0"));
    example.wait_for("at 192.0.2.2/24");
    sh("ip link del tap0; ip address add 192.0.2.1/24 dev eyot0");
    ping("192.0.2.2");
    echo((GUEST4, 7), 4 << 20);
}
