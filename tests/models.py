"""Models that no notebook uses, shared by the tests."""

from fraclib import Model


def closed_sir(**values):
    flows = [("S", "I", "beta*S*I/N"), ("I", "R", "gamma*I")]
    parameters = {"beta": 0.4, "gamma": 0.04, "N": 1000, "alpha": 0.9}
    return Model(flows, parameters | values, ["I"], "alpha")


def open_sir(incidence="beta*S*I/N", order="alpha", diffusion=None, **values):
    flows = [(None, "S", "mu*N"), ("S", "I", incidence), ("I", "R", "gamma*I")]
    flows += [(name, None, f"mu*{name}") for name in "SIR"]
    parameters = {"beta": 0.5, "gamma": 0.1, "mu": 0.02, "N": 1000, "alpha": 0.8}
    return Model(flows, parameters | values, ["I"], order, diffusion)


def host_vector(**values):
    """People H and mosquitoes M, each susceptible or infected."""
    flows = [
        (None, "Sh", "mu*H"),
        ("Sh", "Ih", "a*b*Sh*Iv/H"),
        ("Ih", "Rh", "gamma*Ih"),
        (None, "Sv", "nu*M"),
        ("Sv", "Iv", "a*c*Sv*Ih/H"),
        *[(name, None, f"mu*{name}") for name in ("Sh", "Ih", "Rh")],
        *[(name, None, f"nu*{name}") for name in ("Sv", "Iv")],
    ]
    parameters = {"a": 0.5, "b": 0.4, "c": 0.6, "gamma": 0.14, "mu": 1e-3, "nu": 0.1}
    return Model(flows, parameters | {"H": 1e4, "M": 3e4} | values, ["Ih", "Iv"], 0.85)


def saturated_care(**values):
    """An SIS model whose care saturates. Its endemic states solve a quadratic."""
    equations = {"I": "beta*(N - I)*I/N - gamma*I - c*I/(1 + k*I/N)"}
    parameters = {"beta": 0.9, "gamma": 0.2, "c": 1.0, "k": 20, "N": 1000}
    return Model.from_equations(equations, parameters | values, ["I"], 0.9)


def groups(count):
    """SIS groups that mix, each with its own recovery rate."""
    force = " + ".join(f"I{j}" for j in range(count))
    equations = {
        f"I{i}": f"beta*(1 - I{i})*(I{i} + {force}) - {1 + i / 4}*I{i}" for i in range(count)
    }
    return Model.from_equations(equations, {"beta": 0.9}, list(equations))
