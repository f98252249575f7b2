# The flow and the exit profile, from what the last iteration sampled.
latest(name) = system("ls -v diffuser/case/postProcessing/" . name . " | tail -1")

set terminal pngcairo size 900,360 font ",10"
set output "flow.png"
set multiplot
set yrange [0:3.6]
set bmargin at screen 0.14
set tmargin at screen 0.9

set lmargin at screen 0.08
set rmargin at screen 0.62
set title "Speed in x on {cells_across} cells across; backflow is red"
set xlabel "x"
set ylabel "y"
set xrange [-2:{x_outlet}]
set cbrange [-0.02:1.5]
set palette defined (-0.02 "#d7301f", -0.0001 "#d7301f", 0 "#f7fbff", 0.75 "#6baed6", 1.5 "#08306b")
plot latest("planes/*/U_middle.raw") using 1:2:4 with points pointtype 5 pointsize 1.1 palette notitle, \
     latest("planes/*/U_wall.raw") using 1:2 with lines linewidth 3 linecolor "black" notitle

set lmargin at screen 0.75
set rmargin at screen 0.98
set title "At the exit"
set xlabel "speed"
unset ylabel
set xrange [0:1.2]
set xtics 0.4
plot "diffuser/target.csv" using 2:1 "%lf,%lf" with points pointtype 6 linecolor "black" title "target", \
     latest("lines/*/exit_U.xy") using 2:1 with lines linewidth 2 linecolor "#08519c" title "profile"
