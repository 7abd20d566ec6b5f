"""The papers' estimators of change, equation by equation.

Read these modules with the paper in hand. docs/methods lists each departure from it.

Lingle, Brenner and Zwally: seasonal change
    Eqs 4, 5     weighted mean of each kind of crossover     lingle_seasons._weighted_means
    Eq. 6        change, free of the orbit bias              lingle_seasons._cancel_orbit_bias
    Eq. 7        variance of a weighted mean                 lingle_seasons._weighted_means
    Eq. 8        variance of the change                      lingle_seasons._cancel_orbit_bias
    after Eq. 8  all pairs referred to the first season      lingle_seasons._refer_to_first_season

Ferguson, Davis and Cavanaugh (2004), section II: the monthly series
    Eq. 1        AD and DA elevation changes                 ferguson_matrix._elevation_changes
    Eq. 2        the dH matrix                               ferguson_matrix._Matrix
    Eqs 3, 4     an element and its standard error           ferguson_matrix._combine_kinds
    after Eq. 4  the iterative 3σ edit                       ferguson_matrix._edited_statistics
    Eqs 5 to 7   every row referred to month 1               ferguson_matrix._refer_to_row
    Eqs 8 to 10  the column averages                         ferguson_matrix._average_columns

Sections III-B and III-C: the autoregressive trend
    Eqs 11, 12   the model                                   ferguson_trend.ar_trends
    Eq. 13       standardised data                           ferguson_trend._standardise
    Eqs 14, 19   step 1, the initial line                    ferguson_trend._fit_line
    Eq. 11b      step 2, the AR coefficients                 ferguson_trend._ar_coefficients
    Eq. 15       step 3, the transformed series              ferguson_trend._transform
    Eqs 16, 29   step 4, the final line                      ferguson_trend._fit_line
    Eq. 17       step 5, the AIC                             ferguson_trend._aic
    Eq. 30b      the trend's standard error                  ferguson_trend._fit_line

    Eqs 18, 20, 21 and 23 to 28 derive Eqs 22 and 30b, and need no code.

Section III-D: gaps, which would corrupt Eq. 15 as Eq. 31 shows
    Fig. 2       x*, z* and a first y* in each gap           ferguson_gaps.fill_initially
    Eq. 32       y* predicted by the AR model                ferguson_gaps.predict_gaps
    after Eq. 32 iteration to 2%                             ferguson_trend._fill_and_estimate
    after Fig. 3 truncation after an early gap               ferguson_gaps.series_start
    after Fig. 3 a floor on the months used                  ferguson_gaps.highest_order

The rival fits
    Eqs 19, 22   weighted least squares (WLS)                ferguson_rivals.weighted_trends
    Eq. 33       a line and a sinusoid (harmonics=1)         ferguson_rivals.weighted_trends
"""
