"""Every scheduling decision, as (state, event, now) → actions. No I/O, clock or loop."""
