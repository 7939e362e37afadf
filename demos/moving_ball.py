"""Convection-diffusion in a travelling ball: the problem and scheme of moving_disc.py, in 3D.

∂u/∂t + w · ∇u − ν Δu = f in Ω(t),   ∂ₙu = 0 on Γ(t)
"""

from common import box, norm, parser, picture, save, say
from moving_disc import march

import dolfinx_iso as iso

TIME_STEP = 0.01

if __name__ == "__main__":
    options = parser(__doc__, 2, cells=16, steps=15).parse_args()
    series = iso.TimeSeries(options.output / "moving_ball" / "u.pvd")
    states = march(box(options.cells, dim=3), options.degree, TIME_STEP, options.steps)
    for step, (now, omega, uh, error) in enumerate(states):
        series.write(now, omega.dx, {"u": uh})
        size = norm(error, omega.dx, options.degree)
        say(f"step {step}/{options.steps}  t = {now:.3f}  L2 error {size:.2e}")
    save(picture([(omega, error)]), options.output / "moving_ball.png")
