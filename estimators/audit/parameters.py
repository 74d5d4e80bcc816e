"""The audit's priors and thresholds. Log odds and log-likelihoods use the natural logarithm.

A segment's *own impedance* is the fall in its per-unit voltage per kW of its own load. A *network* is a
three-phase transformer with the low-voltage cables and the many homes behind it.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """For an ablation, pass other values: `Audit(parameters=Parameters(wrong_share=0.2))`."""

    # The prior: how records go wrong

    wrong_share: float = 0.05
    """Of the records of each kind, before the feeder has shown its own share."""
    wrong_share_bounds: tuple[float, float] = (0.02, 0.5)
    """For that of transformers, once learned. Some errors always go unseen, and past a half names mean little."""
    default_phase_odds: float = 0.02
    """That a feeder's records have a default phase, which was entered for many meters whatever their true one."""
    unrecorded_share: float = 0.02
    """Of transformers, those missing from the records, with all their meters on one neighbour. It is then learned."""
    min_unrecorded_share: float = 2e-3
    """For a feeder that shows none. With more, a lone meter could take the name from a transformer's other meters."""
    first_guess_weight: float = 10
    """Records, or transformers, that a first guess counts for when a share is learned."""
    wrong_after_change: float = 0.15
    """Of the labels of meters that were split at a change. Most such changes are of transformer, or are none."""
    unmetered_transformer_share: float = 0.25
    """Of wrong transformer records, those whose true transformer has no other meter."""
    empty_transformer_odds: float = 0.4
    """Odds that a transformer on record has no meter at all, so that every record with its name is wrong."""
    misassigned_label_chance: float = 0.5
    """That a misassigned meter is on the phase of its recorded transformer. Chance alone would give a third."""
    rival_transformers: float = 3
    """Neighbours that a wrong record is likely to name."""
    verified_log_odds: float = 9.0
    """Added to a record that a crew has inspected. It is short of certainty, since the meter may be misgrouped."""
    phase_count_shares: tuple[float, float, float] = (0.96, 0.02, 0.02)
    """Of transformers with one, two and three phases, before the feeder has shown its own."""
    segments_per_group: float = 4
    """For the prior of meters without a record. It is a usual pole transformer's number of homes."""

    # The prior: coordinates

    distance_dof: float = 4
    """Student's degrees of freedom for a meter's offset, whose long tail allows for bad geocoding."""
    neighbouring_transformers: int = 6
    """Nearest to a recorded transformer. A misassigned meter's true one is among them: about two on each phase."""
    nearby_transformers: int = 8
    """Nearest to a meter, among which its own nearly always is."""
    min_service_share_of_spacing: float = 0.1
    """The least that the median service drop counts as, for a GIS that draws meters on top of theirs."""
    max_service_lengths: float = 12
    """In usual lengths of a service drop, the furthest that a transformer reaches. Beyond, it is never proposed."""
    max_credible_lengths: float = 6
    """In that unit. A meter that is further from its transformer, and from all others on it, is badly geocoded."""
    centre_spreads: tuple[float, float] = (0.2, 1.9)
    """In standard deviations of a home's offset: how far many homes' centre lies from their pole, and from the next."""
    misplaced_transformer_share: float = 0.02
    """Of transformers whose position on record says nothing of where their homes are."""
    distance_log_odds_bounds: tuple[float, float] = (-1.0, 3.0)
    """What a distance may add to the log odds of a wrong record, so that it seldom flags a meter on its own."""

    # The prior: phase labels

    one_phase_shift_shares: tuple[float, float, float] = (0.9998, 1e-4, 1e-4)
    """Of one-phase transformers whose voltage is as labelled, or 30 degrees to either side. Nearly all are."""
    bank_shift_shares: tuple[float, float, float] = (0.5, 0.25, 0.25)
    """The same for transformers of several phases. Half are delta-wye."""
    label_guess_weights: tuple[float, float] = (20, 2)
    """Transformers of one phase, and of several, that the first guesses about their labels count for."""
    mislabelled_transformer_share: float = 0.05
    """Of one-phase transformers whose labels follow a random phase together."""
    mislabelled_group_share: float = 0.02
    """Of the groups of a three-phase transformer whose labels are wrong together, as on a rising main."""
    unordered_terminals_share: float = 0.3
    """Of transformers whose three-phase meters are all wired in one order that their labels do not give."""
    max_network_evidence: float = 4.0
    """Log-likelihood, between two connections of a network's group. A mistaken shift would flag all its meters."""
    abc_share: float = 0.85
    """Of utilities whose phases rotate a, b, c."""
    other_sequence_share: float = 0.01
    """Of a utility's feeders, whose phases follow each other in the other order than on the rest."""
    crossed_share: float = 0.05
    """Of feeders on which two conductors change places at a pole without the records saying so."""
    renamed_share: float = 1e-4
    """Of feeders whose records give all three phases, from the source on, a given one of the five wrong orders."""
    misled_share: float = 0.005
    """Of groups at which the readings alone point firmly to a wrong phase."""
    crossing_onset: float = 0.45
    """Of the transformers. A crossing before fewer is ever less likely, since it would unbalance the planned loads."""
    crossing_shift: float = 0.12
    """Of the transformers: by how many a crossing may seem to begin sooner on one phase, and later on the other."""
    crossing_spread: float = 0.035
    """Of the transformers. Distances are rough, so the labels change over this many about the pole of a crossing."""
    misordered_by_distance: float = 0.15
    """Of laterals, whose electrical distance says nothing of their place along the main line."""
    misordered_by_route: float = 0.02
    """The same for their distance along the lines on the map."""
    wrong_lateral_shares: tuple[float, ...] = (0.005, 0.05, 0.15)
    """Of laterals that are recorded on another phase, on three kinds of feeder."""
    wrong_transformer_phase_shares: tuple[float, ...] = (0.005, 0.05, 0.2)
    """The same for single transformers of one phase."""
    wrong_share_weights: tuple[float, ...] = (0.6, 0.25, 0.15)
    """The share of feeders that are of each of those kinds."""
    min_mislabelled_share: float = 0.005
    """Of groups whose labels are wrong together for any other reason."""
    same_lateral_by_position: float = 0.9
    """That two transformers with one label are on one lateral, if they stand next to each other."""
    lateral_reach: float = 4
    """Times the usual distance to the next transformer, at which that chance has halved."""
    same_lateral_by_voltage: float = 0.55
    """The same without coordinates, if their voltages are alike. So are those of the next lateral on that phase."""
    lateral_groups: int = 3
    """Groups on a typical lateral, whose model errors go together."""

    # The likelihood below the service transformer

    reactance_ratio: float = 1.3
    """X/R of a transformer with its secondary. That of the transformer is 1 to 4, and that of the cables less."""
    usual_shared: float = 0.5
    """Of its own impedance, what a segment shares with its group, before the feeder has shown its own figure."""
    max_shared: float = 0.7
    """The most of it. The rest is the service drop."""
    min_shared: float = 0.12
    """The least of it. A transformer is a third or more, and the primary a twentieth or less."""
    min_expected_of_usual: float = 0.35
    """Of the usual shared impedance, the least that a group is expected to share. Its members may all be wrong."""
    min_telling_group: int = 3
    """Segments in a group whose own shared impedance counts. Wrong records alone could bring fewer together."""
    member_multiples: tuple[float, ...] = (0.2, 0.35, 0.6, 1.0, 1.6, 3.0)
    """Of the expected shared impedance. Shared secondaries add to it, and a lone cable takes from it."""
    member_weights: tuple[float, ...] = (0.002, 0.018, 0.23, 0.5, 0.2, 0.05)
    """The share of members at each of those multiples."""
    member_spread: float = 0.2
    """Standard deviation about each multiple, as a share of it, which fills the gaps between them."""
    non_member_dof: float = 12
    """Student's degrees of freedom for a non-member, whose load may resemble a member's by more than chance."""
    non_member_shared: float = 0.04
    """Of the expected shared impedance, the standard deviation of what a non-member shares on the primary."""
    non_member_covariance: float = 0.075
    """The same for a covariance, as a share of a residual's variance. Sun and weather move one phase together."""
    min_covariance_log_ratio: float = -2.0
    """A missing covariance says no more than this, because a meter's own load can hide it."""
    min_residual_correlation: float = 0.08
    """Within groups. With less, the readings of kW miss too little load for covariances to tell anyone apart."""
    neighbour_shared: float = 0.25
    """Of the expected shared impedance, what the next transformer may share at the far end of a long line."""
    pole_transformer_segments: float = 8
    """A transformer for more segments than this has that much less impedance."""
    one_way_shares: tuple[float, float] = (0.01, 0.3)
    """That another phase of a transformer shares much in one direction: line to neutral, and line to line."""
    line_to_line_shared: float = 0.25
    """Of the expected shared impedance, the spread of the weaker direction between two such line-to-line groups."""
    same_transformer_shared: float = 0.25
    """Of its own impedance. A group that shares more is kept out of a segment's proxy for the primary."""
    max_error_inflation: float = 2
    """Of standard errors. A wider scatter is the network itself, as when all meters share one transformer."""

    # The likelihood on the primary

    usual_kvar: float = 0.4
    """Per kW, where meters give no kvar. It is a power factor of 0.93."""
    residual_dof: float = 3
    """Student's degrees of freedom in the regression on the feeder's currents. Tap changes are outliers."""
    coefficient_dof: float = 30
    """Student's degrees of freedom for the error of that regression's coefficients."""
    usual_line: tuple[float, ...] = (0.45, 0.75, 0.2, 0.35, 0.2, 0.35)
    """R and X of z0, z2 and z1, as shares of a typical sensitivity. X/R is near 2, and Z0 over twice Z1."""
    line_factor_spread: float = 0.45
    """Prior standard deviation of a complex factor on all of those, since conductors differ in size and in X/R."""
    line_spreads: tuple[float, ...] = (0.18, 0.07, 0.12)
    """That of z0, z2 and z1 alone, in the unit of the line. A z0 under z2 is what the other phase sequence shows."""
    offset_spread: float = 0.4
    """The same for the reference's own sensitivity."""
    phase_spread: float = 0.8
    """Of the model error: how far one phase's impedances may differ, where its loads lie elsewhere."""
    model_errors: tuple[float, ...] = (0.08, 0.15, 0.22, 0.32, 0.45)
    """Shares of a sensitivity, of which the likeliest is taken. Lines differ in X/R, and loads in place."""
    first_model_error: float = 0.15
    """The one that the fit starts from."""
    unexplained_share: float = 0.02
    """Without kW, of the variance that the phases' mean voltages leave, the share that may mimic a phase."""
    common_evidence_error: float = 3
    """Log-likelihood between two connections that errors of the fit itself can give to many groups at once."""
    reciprocal_model_error: float = 0.25
    """Of the effect that a group's load is expected to have on the other groups' voltages."""
    max_reciprocal_evidence: float = 9.0
    """Log-likelihood. A neighbour on a group's own lateral can pass for the feeder, and mislead that test."""

    # The likelihood at the head of the feeder

    head_multiples: tuple[float, ...] = (0, 0.5, 1, 2)
    """Of a group's metered load, what passes the head meter. It may be on another feeder, or its meters mis-scaled."""
    head_weights: tuple[float, ...] = (0.03, 0.05, 0.9, 0.02)
    """The share of groups at each of those multiples."""
    head_model_error: float = 0.12
    """As a share of what the model predicts there. It stands for losses, and for loads that vary with the voltage."""

    # The search

    label_weight: float = 0.3
    """Of the labels when the currents are summed. A wrong lateral's own load would otherwise confirm its label."""
    material_load_share: float = 0.1
    """Of the load's variance. If banks have more than this, their shift matters to the currents."""
    min_differing_load_share: float = 0.01
    """Of the load's variance. A second start is tried if it gives this much another connection than the first did."""
    min_change_days: int = 3
    """On each side of a change of connection."""
    min_change_of_own: float = 0.08
    """Of its own impedance, the least by which a move changes what a segment shares with a group."""
    min_change_of_contrast: float = 0.35
    """The least change in its slope on the difference of two phases. That is smaller near the source."""

    # The separate checks

    reversed_share: float = 0.005
    """Of meters whose current transformer is the wrong way round."""
    no_impedance_share: float = 0.05
    """Of meters with no impedance of their own, such as those on the primary."""
    min_faulty_resistance: float = 3e-3
    """Per unit per kW: 0.17 ohms at 240 V, or 100 m of 35 mm2 aluminium. At 10 kW that is 300 W of heat."""
    min_faulty_of_typical: float = 2.5
    """Times the median own impedance, which includes the transformer."""
    lone_transformer_resistance: float = 2e-3
    """Per unit per kW, for 10 kVA. It is assumed where no neighbour shows how much is the transformer's."""
    resistance_error: float = 0.1
    """Relative error of that model."""
    switch_impedance_error: float = 0.15
    """Of the switch test's slope, for recorded impedances that are off by a fifth."""
    event_residual_ratio: float = 1.8
    """Times the usual largest residuals, from which a sample speaks for a load transfer."""
    min_event_hours: int = 16
    """A shorter transfer cannot be told from a peak of load."""
    min_event_groups: int = 3
    """In a switched section, and in the rest of the feeder."""
    broken_edge_ratio: float = 3
    """Times the usual difference between two neighbours' voltages, from which a switch is open between them."""
    min_jump_share: float = 0.4
    """Of the largest such difference, since the three phases jump unequally."""
    wrong_feeder_share: float = 0.02
    """Of transformers that are recorded on another feeder."""
    suspect_log_odds: float = -14.0
    """Of not following its feeder's load, from which a group is tested against other feeders."""
    excluded_log_odds: float = -5.0
    """The same, from which a group is left out of its feeder's currents and reference in that test."""

    # From probabilities to findings

    min_listed_confidence: float = 0.3
    """For a low-confidence finding. Longer lists would be mostly right records."""
    min_disputed_confidence: float = 2 / 3
    """Where one of two records is surely wrong, a finding must be twice as likely as its rival."""
    max_misdirected_meters: float = 0.02
    """A transformer's name is not proposed if it is expected to send more meters than this to the wrong pole."""
    min_unordered_share: float = 0.42
    """Of three-phase meters' labels. If more are wrong, they only number the terminals, and are no findings."""
    max_multi_phase_excess: float = 4
    """The same holds if they are wrong more than so many times as often as those of one-phase meters."""
    min_telling_log_odds: float = 3.0
    """For a phase, or for a group. With less, the readings could not overturn a record, and the output says so."""
