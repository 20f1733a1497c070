; CLIPS has no aggregates, so the least is the one that nothing is less than.
(deftemplate job (slot job) (slot due))
(defglobal ?*check* = 0)
(defrule take ?job <- (job (job ?j) (due ?d)) (not (job (due ?other&:(< ?other ?d))))
  => (retract ?job) (bind ?*check* (mod (+ (* ?*check* 31) ?j) 1000003)))
(defrule report (declare (salience -1)) => (println "check " ?*check*))
