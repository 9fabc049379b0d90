# Writes spdep.json and spatialreg.json beside this file, so that the tests need no R.
#
#   Rscript tests/reference/make.R "$(python -c 'import libpysal; print(libpysal.__path__[0])')"
#
# Needs Debian's r-cran-spdep, r-cran-spatialreg, r-cran-sf and r-cran-jsonlite.
suppressMessages({ library(sf); library(spdep); library(spatialreg); library(jsonlite) })
sf_use_s2(FALSE)
set.seed(1)
examples <- file.path(commandArgs(TRUE)[1], "examples")
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
read <- function(name) st_set_crs(st_read(file.path(examples, name), quiet = TRUE), NA)
save <- function(x, package) {
  x$version <- as.character(packageVersion(package))
  write_json(x, file.path(here, paste0(package, ".json")), digits = I(15), auto_unbox = TRUE)
}
styles <- c(binary = "B", row = "W", variance = "S")
moments <- function(test) unname(test$estimate)
columbus <- read("columbus/columbus.shp")

statistics <- function(map, x, y) {
  nb <- poly2nb(map)
  lapply(styles, function(style) {
    w <- nb2listw(nb, style = style)
    v <- nb2listw(include.self(nb), style = style)
    local <- localmoran(x, w)
    g <- localG(x, w, return_internals = TRUE)
    star <- localG(x, v, return_internals = TRUE)
    high <- factor(x > median(x))
    thirds <- cut(x, quantile(x, 0:3 / 3), c("a", "b", "c"), include.lowest = TRUE)
    joins <- function(f) { t <- joincount.multi(f, w); setNames(asplit(unname(t[, 1:3]), 1), rownames(t)) }
    list(
      moran = moments(moran.test(x, w)),
      moran_normal = moments(moran.test(x, w, randomisation = FALSE)),
      moran_exact_p = c(lm.morantest.exact(lm(y ~ 1), w)$p.value),
      geary = moments(geary.test(x, w)),
      geary_normal = moments(geary.test(x, w, randomisation = FALSE)),
      g = moments(suppressWarnings(globalG.test(x, w))),
      lee = moments(lee.test(x, y, v)),
      lee_simulated_variance = var(lee.mc(x, y, v, nsim = 20000)$res[1:20000]),
      s = moments(lee.test(x, x, v)),
      two_joins = joins(high),
      three_joins = joins(thirds),
      local_moran = local[, "Ii"], local_moran_z = local[, "Z.Ii"],
      local_g = attr(g, "internals")[, 1], local_g_z = as.numeric(g),
      local_g_star = attr(star, "internals")[, 1], local_g_star_z = as.numeric(star),
      local_geary = localC(x, w), local_geary_joint = localC(list(x, y), w),
      local_lee = lee(x, y, v, length(x))$localL
    )
  })
}
sids <- read("sids2/sids2.shp")
smoothed <- EBest(sids$SID74, sids$BIR74)
save(list(
  columbus = statistics(columbus, columbus$CRIME, columbus$HOVAL),
  sids = statistics(sids, sids$SIDR74, sids$SIDR79),
  losh = lapply(1:2, function(a) {
    LOSH(columbus$HOVAL, nb2listw(poly2nb(columbus)), a = a, var_hi = FALSE)[, "Hi"]
  }),
  rates = list(
    raw = smoothed$raw, smoothed = smoothed$estmm,
    local = EBlocal(sids$SID74, sids$BIR74, poly2nb(sids), geoda = TRUE)$est,
    standardized = EBImoran.mc(sids$SID74, sids$BIR74, nb2listw(poly2nb(sids)), nsim = 9)$z
  )
), "spdep")

models <- function(map, formula, nb, style) {
  w <- nb2listw(nb, style = style)
  plain <- lm(formula, map)
  tests <- lm.LMtests(plain, w, test = "all")
  fit <- function(model, spatial, se) {
    found <- list(
      coefficients = as.list(model$coefficients), errors = unname(model$rest.se),
      rho = unname(model[[spatial]]), rho_se = unname(model[[se]]),
      llf = c(logLik(model)), aic = AIC(model), ssr = model$SSE
    )
    if (spatial == "rho") {
      effects <- impacts(model, listw = w)
      found$impacts <- lapply(effects[c("direct", "indirect", "total")], c)
      if (style == "B") {
        # impacts() divides by 1 - rho for the total, which holds only if rows sum to one.
        inverse <- invIrW(w, model$rho)
        x <- attr(terms(formula), "term.labels")
        theta <- if (model$type == "lag") 0 else model$coefficients[paste0("lag.", x)]
        total <- model$coefficients[x] * sum(inverse) + theta * sum(inverse %*% listw2mat(w))
        found$impacts$total <- unname(total) / nrow(map)
        found$impacts$indirect <- found$impacts$total - found$impacts$direct
      }
      found$impacts <- lapply(found$impacts, unname)
    }
    found
  }
  list(
    neighbors = lapply(unclass(nb), function(row) I(row - 1)),
    moran = moments(lm.morantest(plain, w)),
    lm = unname(sapply(tests[c("LMlag", "LMerr", "RLMlag", "RLMerr", "SARMA")], function(t) c(t$statistic))),
    lag = fit(lagsarlm(formula, map, w), "rho", "rho.se"),
    error = fit(errorsarlm(formula, map, w), "lambda", "lambda.se"),
    durbin = fit(lagsarlm(formula, map, w, Durbin = TRUE), "rho", "rho.se")
  )
}
three_ways <- function(map, formula, symmetric) {
  nearest <- knn2nb(knearneigh(st_coordinates(st_centroid(st_geometry(map))), 4))
  list(
    row = models(map, formula, symmetric, "W"),
    binary = models(map, formula, symmetric, "B"),
    knn = models(map, formula, nearest, "W")
  )
}
baltimore <- read("baltim/baltim.shp")
further <- function(map, formula, some) {
  w <- nb2listw(poly2nb(map))
  of <- function(model) {
    effects <- if (is.null(model$rho)) NULL else impacts(model, listw = w)
    list(
      coefficients = unname(c(model$coefficients, model$rho, model$lambda)),
      errors = unname(c(model$rest.se, model$rho.se, model$lambda.se)),
      llf = c(logLik(model)), aic = AIC(model), direct = unname(effects$direct), total = unname(effects$total)
    )
  }
  slx <- lmSLX(formula, map, w)
  list(
    slx = list(
      coefficients = unname(coef(slx)), errors = unname(sqrt(diag(vcov(slx)))), llf = c(logLik(slx)),
      aic = AIC(slx), total = unname(impacts(slx)$impacts$total), total_se = unname(impacts(slx)$se$total)
    ),
    sdem = of(errorsarlm(formula, map, w, Durbin = TRUE)),
    sac = of(sacsarlm(formula, map, w, control = list(opt_method = "nlminb", opt_control = list(rel.tol = 1e-14)))),
    durbin = of(lagsarlm(formula, map, w, Durbin = some))
  )
}
save(list(
  further = list(
    columbus = further(columbus, CRIME ~ INC + HOVAL, ~INC),
    sids = further(sids, SIDR79 ~ NWR79 + SIDR74, ~NWR79)
  ),
  columbus = three_ways(columbus, CRIME ~ INC + HOVAL, poly2nb(columbus)),
  baltimore = three_ways(baltimore, PRICE ~ NROOM + AGE + SQFT, tri2nb(st_coordinates(baltimore)))
), "spatialreg")
