Import(site.csv)
Import(intake.mg)
Import(alerts.mg)
