"""The names in stored files. They are the format, so none of them ever changes; classes and attributes may.

A new field needs a default and a line here. Any other change needs a new VERSION, a step in `migrations`, and
tiny files under tests/formats.
"""

VERSION = 3


def _fields(same: str, **renamed: str) -> dict[str, str]:
    """Attributes by stored name: those that are called alike, then stored_name="attribute"."""
    return {name: name for name in same.split()} | renamed


RECORDS = {
    "Model": _fields(
        "front_end topology mixtures lexicon language occupancy phone_classes trees references priors canonical"
        " language_scale word_penalty source_frame_rate variance_smoothing"
        " speakers bank filter_warp feature_transform info source fixed_filter_bank speaker_mean compensates"
        " fmllr_basis voice pause_ratio mean_shift clarity fitted"
    ),
    "FrontEnd": _fields(
        "rate frame_rate window_seconds window_shape pad_end preemphasis remove_dc fft_size filters low_hz high_hz"
        " triangles round_edges unit_area remove_noise floor dither transform cepstra lifter energy subtract_mean"
        " silence deltas delta_style stream_sizes initial_mean speaker_mean splice projection pitch"
    ),
    "Pitch": _fields("voicing normalized delta raw low_hz high_hz penalty step centred subtract_mean"),
    "Projection": _fields("matrix"),
    "SpeakerMean": _fields("values seconds narrow"),
    "Voice": _fields("pitch third_peak"),
    "Topology": _fields("phones silence fillers context units unit_phone transitions"),
    "Mixtures": _fields("means variances weights codebook streams"),
    "Lexicon": _fields("phones keys spellings first offsets symbols log_probs"),
    "LanguageModel": _fields("words first word log_prob target backoff parent final start order"),
    "LexicalTree": _fields(
        "units unit_phone nodes leaves first_units first_variant variants first_right rights first_phones"
        " successors filler_units phones silence silence_left every_right entries"
    ),
    "Successors": _fields("first records log_probs width weight_bits leaf_bits"),
    "RegressionTree": _fields("parent leaf labels"),
    "ReferencePeaks": _fields("speaker segments magnitude", tallies="histograms"),
    "TrainingSpeakers": _fields("kind names transforms"),
    "Bank": _fields(
        "names groups group distances warps first moments uses checksums transitions", voices="speaker_gmms"
    ),
    "Profile": _fields(
        "fingerprint report canonical pool transforms filter_warp feature_transform statistics evidence"
        " cepstral_mean peak_setting selected_speaker variance_smoothing speaker_mean compensates room pause_ratio",
        smoothing="map_priors",
    ),
    "Report": _fields(
        "method warp class_warps utterances frames seconds classes gain supervised elapsed notes tempo snr band"
    ),
    "Room": _fields("distortion band clarity"),
    "Distortion": _fields("channel noise variances"),
    "Evidence": _fields(
        "warp_scores grid_scores speaker_scores peak_histograms unsupervised_frames durations mean_sums"
        " narrow_seconds shift_sums word_seconds voice_sums ubm_sums pitch_sums spectrum_sums"
    ),
    "Transforms": _fields("classes matrices biases scales"),
    "Smoothing": _fields("means variances weights"),
    "Statistics": _fields("senones weights codebooks counts sums squares transitions peaks moments"),
    "RoundedStatistics": _fields(
        "senones weights weight_totals codebooks counts count_totals centre spread means deviations transitions"
        " peaks moments"
    ),
    # Training's caches, which are made again when they do not open.
    "Analysis": _fields("lengths static means problems"),
    "Graphs": _fields("ends nodes arcs weights"),
    "Checkpoint": _fields("done model carried"),
}
